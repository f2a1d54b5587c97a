import shutil

import pytest

from trajax.nets.kernels import building

pytestmark = pytest.mark.skipif(
    not (building.suits_cpu() and shutil.which("c++")),
    reason="native kernels need Linux, AVX2 and a C++ compiler",
)


@pytest.fixture
def source(tmp_path, monkeypatch):
    """The file of a tiny kernel called `answer`, with an empty cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(building, "_SOURCES", tmp_path)
    path = tmp_path / "answer.cc"
    path.write_text('extern "C" [[gnu::visibility("default")]] int answer() { return 1; }')
    return path


def libraries(source):
    return {path: path.stat().st_ino for path in source.parent.glob("cache/**/*.so")}


def test_a_kernel_is_compiled_once_and_again_when_its_source_changes(source):
    assert building.load("answer").answer() == 1
    first = libraries(source)
    assert building.load("answer").answer() == 1
    assert libraries(source) == first
    source.write_text(source.read_text().replace("return 1", "return 2"))
    assert building.load("answer").answer() == 2


def test_another_cpu_gets_a_library_of_its_own_and_an_old_one_gets_none(source, monkeypatch):
    cpu_info = source.with_name("cpuinfo")
    monkeypatch.setattr(building, "_CPU_INFO", cpu_info)
    for features in ("avx2 fma", "avx2 fma avx512f"):
        cpu_info.write_text(f"processor : 0\nflags : {features}\n")
        assert building.load("answer") is not None
    assert len(libraries(source)) == 2
    cpu_info.write_text("flags : sse2\n")
    assert building.load("answer") is None


def test_without_a_compiler_there_is_no_kernel_and_no_warning(source, monkeypatch, caplog):
    monkeypatch.setenv("CXX", str(source.with_name("missing")))
    assert building.load("answer") is None
    assert not caplog.records


def test_a_compiler_that_fails_gives_a_warning_and_leaves_no_library(source, caplog):
    source.write_text("#error too old")
    assert building.load("answer") is None
    assert "too old" in caplog.text
    assert "TRAJAX_NATIVE_KERNELS=0" in caplog.text
    assert not libraries(source)


def test_a_cache_that_cannot_be_written_gives_a_warning(source, monkeypatch, caplog):
    monkeypatch.setenv("XDG_CACHE_HOME", str(source))
    assert building.load("answer") is None
    assert "pure JAX" in caplog.text
