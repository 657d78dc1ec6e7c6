"""Programs and files made for an earlier release keep working."""

import inspect
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import cascadence as cs

HERE = Path(__file__).parent
KEPT = HERE / "kept"
# The engine and the file reader call these on public classes. The manual does not offer them.
PLUMBING = {"annotation", "bind", "coerce", "completed", "error_type", "is_abstract", "takes_text"}
PLUMBING |= {"finish", "inside", "pin", "resolved", "scope"}


def parameters(name, function):
    """A line for each parameter: its place if it has one, and its default."""
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name != "self":
            default = "" if p.default is p.empty else f"={p.default!r}"
            where = "" if p.kind is p.KEYWORD_ONLY else f"{place}: "
            if not callable(p.default) or p.default is p.empty:
                yield f"{name}({where}{p.name}{default})"


def public_surface():
    from cascadence.cli import main
    from cascadence.diagrams.reference import port_names

    for name in cs.__all__:
        value = getattr(cs, name)
        yield name
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif inspect.isclass(value) and not issubclass(value, BaseException):
            yield from parameters(name, value) if value is not cs.Builder else ()
            if issubclass(value, cs.Block) and value not in (cs.Block, cs.Subsystem):
                inputs, _, outputs = port_names(value).partition("→")
                for side, ports in (("input", inputs), ("output", outputs)):
                    yield from (f"{name} {side} {port}" for port in ports.replace(",", " ").split())
                continue
            for attribute, member in inspect.getmembers(value):
                home = getattr(getattr(member, "fget", member), "__module__", None) or ""
                hidden = attribute.startswith("_") or attribute in PLUMBING
                if not hidden and home.startswith("cascadence"):
                    yield f"{name}.{attribute}"
                    if inspect.isroutine(member) and callable(member):
                        yield from parameters(f"{name}.{attribute}", member)
    for command in main.list_commands(None):
        for option in main.get_command(None, command).params:
            yield f"cascadence {command} {option.opts[0]}"


def test_the_public_surface_is_as_pinned():
    pinned = set((HERE / "signatures.txt").read_text("utf-8").splitlines())
    present = set(public_surface())
    assert not pinned - present, "These were public, and programs may use them."
    assert not present - pinned, "Add these to signatures.txt if they are meant to be public."


def test_a_format_1_diagram_gives_its_kept_result():
    kept, result = cs.load_result(KEPT / "result-1.npz"), cs.load(KEPT / "diagram-1.yaml").run()
    assert set(kept) == set(result)
    for name in kept:
        assert_allclose(result[name], kept[name], rtol=1e-8, atol=1e-9, err_msg=name)


def test_a_format_1_checkpoint_goes_on_as_the_kept_result_does():
    kept, live = cs.load_result(KEPT / "result-1.npz"), cs.resume(KEPT / "checkpoint-1.ckpt")
    first = live.sample
    rows = [live.step() for _ in kept.t[first:]]
    assert len(rows) == 20
    for name in kept:
        values = np.array([row[name] for row in rows])
        assert_allclose(values, kept[name][first:], rtol=1e-8, atol=1e-9, err_msg=name)
