"""Drives a panel from Python, with the messages that its page would send."""

from workbench import views


def opened(name, *feeder):
    panel = getattr(views, name)(*feeder)
    if "max_candidates" in panel.controls:
        panel.controls["max_candidates"].value = 2000
    if "evaluations" in panel.controls:
        panel.controls["evaluations"].value = 1000
    return panel


def ran(panel, **values):
    with panel._quietly():
        for name, value in values.items():
            panel.controls[name].value = value
    panel.run()
    assert panel.wait(300)
    return panel


def clicked(panel, name, tool=0):
    panel._heard({"do": "click", "tool": tool, "name": name})
    assert panel.wait(300)
    return panel


def uploaded(panel, name, content):
    upload = panel._chooser.upload
    upload._heard(None, {"do": "begin", "bytes": len(content)}, [])
    upload._heard(None, {"do": "piece", "name": name}, [content])
    upload._heard(None, {"do": "end"}, [])
    assert panel.wait(60)
    return panel


def text_of(result):
    return result.to_string() if hasattr(result, "to_string") else repr(result)


def told(panel, order, **more):
    panel._guarded(panel._heard, {"do": order, **more})
    assert panel.wait(300)
    return panel


def strip_of(panel):
    """The rows under the map, by their titles."""
    strip = panel._answer._page["strip"]
    return {row[0]: dict(zip(strip["columns"], row, strict=True)) for row in strip["rows"]}


def headline_of(panel):
    return panel._answer._page["headline"]
