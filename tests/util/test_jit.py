from desq.util.jit import kernel


def test_a_kernel_with_nowhere_to_cache_still_runs():
    # Numba finds no folder for code that has no file, just as when every folder is read-only.
    namespace = {}
    exec(compile("def double(x): return 2 * x", "/nowhere/kernel.py", "exec"), namespace)
    double = kernel(namespace["double"])
    assert double(21) == 42
    assert double.stats.cache_path is None
