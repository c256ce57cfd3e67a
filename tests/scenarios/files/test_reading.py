import pytest

from rcpsim.mechanisms import InputError
from rcpsim.scenarios import load_scenario
from rcpsim.scenarios.files.reading import parse_toml


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[ {} ]]", "x = {{ a = 1, {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a.\\"" ', " 'a'"])
def test_a_key_of_very_many_parts_is_refused_unparsed(write, form, part):
    file = write("s.toml", "seed = 1\n" + form.format(".".join([part] * 30_000)))
    with pytest.raises(InputError, match="line 2: 30,000 is over the limit of 32 parts"):
        load_scenario(file)


@pytest.mark.parametrize("form", ["k{}{} = 1\n", "[k{}{}]\n"])
def test_very_many_shorter_keys_are_refused_too(form):
    with pytest.raises(InputError, match="over the limit of 250,000 headers and dots"):
        parse_toml("".join(form.format(at, ".a" * 30) for at in range(9000)))


def test_dots_elsewhere_are_no_key():
    dotted = ".".join("a" * 32)
    table = parse_toml(f"text = '{dotted}.b'\npoints = [{'1.5, ' * 100}]\n{dotted} = 1")
    assert (table["text"], table["points"]) == (f"{dotted}.b", [1.5] * 100)
