"""Installed code is told from a user's own."""

from twin.base.installed import is_installed


def test_a_package_that_pip_put_in_any_folder_is_installed_and_code_beside_it_is_not(tmp_path, monkeypatch):
    record = tmp_path / "library-1.0.dist-info" / "RECORD"
    record.parent.mkdir()
    record.write_text("../../bin/tool,,\nlibrary/__init__.py,sha256=x,0\nlibrary-1.0.dist-info/RECORD,,\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert is_installed(str(tmp_path / "library" / "part.py"))
    assert not is_installed(str(tmp_path / "library_of_mine" / "part.py"))
    assert not is_installed(str(tmp_path / "mine.py"))
