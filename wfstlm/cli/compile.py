"""`wfstlm compile`."""

from wfstlm.cli import shared


def run(jobs: shared.Jobs = None, as_json: shared.Json = False) -> None:
    """Compile every kernel now, so that no later command waits for that.

    \b
    Example:
      wfstlm compile
    """
    from wfstlm.pipelines.compiling import compile_kernels

    compile_kernels(jobs=jobs)
    shared.report({"compiled": True}, "the kernels are compiled", as_json)
