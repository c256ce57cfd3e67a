// Runs auctions in the real Prebid.js, on a page whose only network is a mock fetch.
// Reads a page from standard input, and writes what bidders were told and the auctionEnd events.
// A page is {url, floors, auctions}, where `floors` is the text of the file.
// An auction is {draw, units}: `draw` is what Math.random gives, and decides the holdout.
// A unit is {code, size, bids}, with each bidder's cpm in `bids`.
import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { JSDOM } from "jsdom";

const FLOORS_URL = "https://publisher.invalid/floors.json";
const BIDDERS = ["alder", "birch"];

const bundle = buildSync({
  stdin: {
    contents: `import pbjs from "prebid.js"; import "prebid.js/modules/priceFloors";
      window.pbjs = pbjs; pbjs.processQueue();`,
    resolveDir: dirname(fileURLToPath(import.meta.url)),
  },
  bundle: true,
  write: false,
  logLevel: "error",
}).outputFiles[0].text;

function bidder(code, window, told) {
  return {
    code,
    supportedMediaTypes: ["banner"],
    isBidRequestValid: () => true,
    buildRequests(requests) {
      for (const request of requests) {
        const floor = request.getFloor?.({ mediaType: "*", size: "*" });
        told.at(-1)[request.adUnitCode] = { ...floor, location: request.floorData?.location };
      }
      return { method: "GET", url: "https://bidder.invalid/", requests };
    },
    interpretResponse: (_, { requests }) =>
      window.Array.from(requests)
        .filter((request) => request.params.cpm !== undefined)
        .map(({ bidId, params, sizes: [[width, height]] }) => ({
          ...{ requestId: bidId, cpm: params.cpm, currency: "USD", width, height },
          ...{ ad: "<p>ad</p>", ttl: 60, creativeId: "1", netRevenue: true },
        })),
  };
}

async function visit({ url, floors, auctions }) {
  const { window } = new JSDOM("", { url, runScripts: "outside-only" });
  const fetch = async (request) => new Response(request.url === FLOORS_URL ? floors : "{}");
  Object.assign(window, { fetch, Request, Response, Headers, AbortController });
  window.eval(bundle);
  const { pbjs } = window;
  await new Promise((ready) => pbjs.que.push(ready));
  const told = [];
  const events = [];
  for (const code of BIDDERS) pbjs.registerBidAdapter(null, code, bidder(code, window, told));
  pbjs.onEvent("auctionEnd", (event) => events.push(JSON.parse(JSON.stringify(event))));
  pbjs.setConfig({ floors: { auctionDelay: 10000, endpoint: { url: FLOORS_URL } } });
  for (const { draw, units } of auctions) {
    window.Math.random = () => draw + Math.random() * 1e-6;
    told.push({});
    const adUnits = units.map(({ code, size, bids }) => ({
      code,
      mediaTypes: { banner: { sizes: [size] } },
      bids: BIDDERS.map((name) => ({ bidder: name, params: { cpm: bids[name] } })),
    }));
    await pbjs.requestBids({ adUnits: window.JSON.parse(JSON.stringify(adUnits)), timeout: 10000 });
  }
  window.close();
  return { told, events };
}

process.stdout.write(JSON.stringify(await visit(JSON.parse(readFileSync(0, "utf8")))));
