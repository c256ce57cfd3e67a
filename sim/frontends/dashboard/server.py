"""Serving the dashboard."""

import os
import socket
import warnings
from collections.abc import Callable
from importlib.util import find_spec

from rcpsim.mechanisms.support.errors import InputError, missing_extra
from rcpsim.scenarios.files.reading import ScenarioLike, load_scenario
from rcpsim.sim.frontends.dashboard.choices import Menu

# Solara imports the page by name, so this is how the scenario reaches it.
_served: list[Menu] = []


def menu() -> Menu:
    """The choices for the scenario that is being served."""
    return _served[-1]


def serve(scenario: ScenarioLike, host: str, port: int, announce: Callable[[str], None]) -> None:
    """Serve until Ctrl-C. `announce` is given the address. Port 0 takes any that is free."""
    if not all(map(find_spec, ("solara", "uvicorn", "altair"))):
        raise missing_extra("the dashboard", "dashboard")
    _served.append(Menu(load_scenario(scenario)))
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise InputError(f"can't listen on {host}, port {port}: {error}. Try --port") from None
    os.environ.update(
        SOLARA_APP=f"{__package__}.page",
        SOLARA_MODE="production",
        SOLARA_TELEMETRY_MIXPANEL_ENABLE="false",
        SOLARA_THEME_SHOW_BANNER="false",
    )
    # Solara's remarks on embedding in other sites, and on Mesa 3.3.1's code: nothing to act on.
    warnings.filterwarnings("ignore", "Cookies with samesite=none|.*ComponentsView: `use_state`")
    import uvicorn

    with listener:
        name = f"[{host}]" if family == socket.AF_INET6 else host
        announce(f"http://{name}:{listener.getsockname()[1]}")
        config = uvicorn.Config(
            "solara.server.starlette:app", log_level="warning", timeout_graceful_shutdown=3
        )
        uvicorn.Server(config).run([listener])
