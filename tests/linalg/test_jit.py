from squall.linalg import jit


def package(root, constant):
    (root / "squall/low").mkdir(parents=True)
    (root / "squall/top.py").write_text("from squall.low import (\n    middle,\n)\n")
    (root / "squall/low/middle.py").write_text("from squall.low.bottom import WIDTH\n")
    (root / "squall/low/bottom.py").write_text(f"WIDTH = {constant}\n")
    (root / "squall/unrelated.py").write_text(f"NAME = {str(root)!r}\n")
    return jit.source_digest(root / "squall/top.py", root)


def test_the_digest_follows_imports_and_nothing_else(tmp_path):
    assert package(tmp_path / "a", 4) == package(tmp_path / "b", 4) != package(tmp_path / "c", 8)


def test_machine_code_is_dropped_when_the_digest_changes(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def twice(x):
        return 2 * x

    hits = []
    for digest in ("old", "old", "new"):
        monkeypatch.setattr(jit, "source_digest", lambda *_, digest=digest: digest)
        compiled = jit.kernel(twice)
        assert compiled(2.0) == 4
        hits.append(sum(compiled.stats.cache_hits.values()))
    assert hits == [0, 1, 0]
