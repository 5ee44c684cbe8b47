import numba
import pytest

from regsubsets.engine.kernels import compiled


def new_kernel():
    @compiled.kernel(lambda: (1.0,))
    def double(x):
        return 2 * x

    return double


@pytest.mark.parametrize("error", [RuntimeError, PermissionError])
def test_a_kernel_compiles_where_nothing_can_be_written(error, monkeypatch, capsys):
    def refuse(self):
        raise error("no locator available")

    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", refuse)
    assert compiled.load(new_kernel())(4.0) == 8.0
    assert "compiling" in capsys.readouterr().err


def test_a_cached_kernel_loads_in_silence(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiled.compile_seconds(new_kernel()) > 0
    capsys.readouterr()
    assert compiled.compile_seconds(new_kernel()) == 0
    assert capsys.readouterr().err == ""
