import pytest

from workbench.views._panels import chooser, shelf


@pytest.fixture(autouse=True)
def new_kernel(tmp_path, monkeypatch):
    """Each test has a folder of its own. Calling this forgets all that is not kept there."""

    def forget():
        monkeypatch.setattr(shelf, "_opened", {})
        chooser._choosers.clear()

    monkeypatch.chdir(tmp_path)
    forget()
    return forget
