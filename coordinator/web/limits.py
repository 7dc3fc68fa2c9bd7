"""What one request, or one user, may ask of the server. docs/http.md states them all."""

from dataclasses import dataclass

MIB, GIB = 2**20, 2**30

THREADS = 240
"""Requests that one of the server's processes serves at once."""
CHECKS_IN_LINE, IMPORTS_IN_LINE, RESULTS_IN_LINE = 128, 8, 24
VIEWS_IN_LINE, CHOICES_IN_LINE, LARGE_CHECKS_IN_LINE = 24, 24, 4
"""The most of them that wait for each sandbox."""
BYTES_PER_PLACE = 2 * MIB
"""A study that waits is held in memory, so a long one takes several places in the line."""
MAX_PRIORITY = 10
MAX_REFINED_POINTS = 1000
MAX_PROGRESS_ROWS = 2000


@dataclass(frozen=True)
class Limits:
    json_bytes: int = MIB
    """Any body but a study or a case."""
    study_bytes: int = 16 * MIB
    yaml_bytes: int = MIB
    """YAML is read a hundred times more slowly than JSON."""
    packed_study_bytes: int = 128 * MIB
    unpacked_study_bytes: int = 400 * MIB
    """A study reaches the workers as one value in Redis, which may have 512 MiB."""
    unpack_seconds: float = 180
    check_seconds: float = 15
    """Of processor time, so that a busy machine refuses no more than an idle one."""
    check_memory: int = 2 * GIB
    method_memory_mb: float = 4096
    """The most that a study may set aside in the coordinator."""
    upload_bytes: int = 8 * GIB
    unpacked_bytes: int = 32 * GIB
    import_seconds: float = 1200
    import_memory: int = 16 * GIB
    small_result_bytes: int = MIB // 8
    """A result whose solutions take more is put together in a sandbox."""
    result_seconds: float = 300
    result_memory: int = 16 * GIB
    choice_seconds: float = 60
    """For the true values of a navigated solution."""
    unfinished_studies: int = 200
    cases: int = 200
    waiting_refinements: int = 100
