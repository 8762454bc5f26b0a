"""The function that XLA calls. It shares a batch's chunks between XLA's threads.

The calling thread works too, and then waits for the chunks, not for the other threads: when the
pool is busy, a thread may start only after the call has returned. So the job that they share is
on the heap, and the last one to leave frees it.
"""

import ctypes
from ctypes import c_int64, c_void_p

from jaxipm._backends.fused import ffi
from jaxipm._backends.fused.batch import WANTED, list_wanted, read_header
from jaxipm._backends.fused.buffers import ALIGNMENT
from jaxipm._backends.fused.builder import Address, Argument, Function, Module, Value
from jaxipm._backends.fused.cpu import interrupts
from jaxipm._backends.fused.frames import (
    answer_metadata_query,
    buffer_lists,
    call_api,
    fail,
    filled,
)
from jaxipm._backends.fused.ir_types import INT32, INT64, POINTER, POINTER_BYTES, VOID
from jaxipm._backends.fused.routines.sums import WORD

# The pointers to all arguments and results follow it, and then any list of the wanted problems.
Job = ffi.struct(
    next=c_int64,  # The first problem that no thread has taken.
    finished=c_int64,
    workers=c_int64,  # Those that have started, each of which took a part of the arena.
    references=c_int64,
    interrupts=c_int64,  # Their count when the call began.
    size=c_int64,
    portion=c_int64,
    shared=c_int64,
    constant=c_int64,
    arena=c_void_p,
)
FROM_HEADER = "size", "portion", "shared", "constant"
# A wait is short unless the problems are large. After this many turns it sleeps between them.
BUSY_TURNS = 2000
SLEEP_MICROSECONDS = 50
INTERRUPTED = "the solve was interrupted by Ctrl-C"


def add_handler(
    module: Module, name: str, chunk: Function, lanes: int, arena_bytes: int, arrays: int
) -> None:
    """`chunk` is the function of `chunk.py`, which takes so many arrays."""
    function = Function(module, name, POINTER, [POINTER])
    (frame,) = function.arguments
    answer_metadata_query(function, frame)

    work = _work(module, chunk, lanes, arena_bytes)
    job, header = _new_job(function, frame, arrays)
    chunks = (read_header(header, "size") + (lanes - 1)) // lanes
    helpers = read_header(header, "workers").at_most(chunks) - 1
    _start_helpers(function, frame, job, _task(module, work), helpers)
    function.call(work, job)
    with function.when(True, [function.value(0)]) as wait:
        with function.when(wait.values[0] > BUSY_TURNS):
            function.external("usleep", INT32, function.constant(INT32, SLEEP_MICROSECONDS))
        wait.values[0] += 1
        finished = (job + Job.finished.offset).load(INT64, shared=True)
        wait.again = finished < (job + Job.size.offset).load(INT64)
    interrupted = interrupts.count(function).differs((job + Job.interrupts.offset).load(INT64))
    _release(function, job)

    with function.when(interrupted):
        fail(function, frame, ffi.CANCELLED, function.address_of(module.text(INTERRUPTED)))
    function.leave(function.constant(POINTER, None))


def _new_job(function: Function, frame: Address, arrays: int) -> tuple[Address, Address]:
    lists = buffer_lists(frame, arrays)
    given = (lists[0][1].follow() + ffi.Buffer.data.offset).follow()
    listed = read_header(given, "listed")
    words = (listed > 0).select(listed + read_header(given, "size"), 0)
    size = words * WORD + (ctypes.sizeof(Job) + arrays * POINTER_BYTES)
    job = Address(function.external("malloc", POINTER, size))
    pointers = end = job + ctypes.sizeof(Job)
    for length, buffers in lists:
        with function.range(0, length, POINTER_BYTES) as loop:
            buffer = (buffers + loop.index).follow()
            (end + loop.index).store((buffer + ffi.Buffer.data.offset).load(POINTER))
        end += length
    with function.when(listed > 0):
        list_wanted(function, given, (pointers + WANTED * POINTER_BYTES).follow(), end)
        pointers.store(end.pointer)

    header, arena = pointers.follow(), (end + -POINTER_BYTES).follow()
    fields: dict[str, Argument] = {name: read_header(header, name) for name in FROM_HEADER}
    fields |= {"next": 0, "finished": 0, "workers": 0, "references": 1}
    fields |= {"interrupts": interrupts.count(function), "arena": arena.aligned(ALIGNMENT)}
    for name, value in fields.items():
        (job + getattr(Job, name).offset).store(function.value(value))
    return job, header


def _start_helpers(
    function: Function, frame: Address, job: Address, task: Function, count: Value
) -> None:
    context = (frame + ffi.CallFrame.ctx.offset).follow()
    arguments = filled(
        function, ffi.ScheduleArgs, ctx=context, task=function.address_of(task.name), data=job
    )
    refusal = filled(function, ffi.ErrorDestroyArgs)
    with function.range(0, count):
        (job + Job.references.offset).add_atomically(function.value(1))
        error = call_api(function, frame, "ThreadPool_Schedule", arguments)
        # Without a pool, the caller does all the work.
        with function.when(Address(error).is_set()):
            (refusal + ffi.ErrorDestroyArgs.error.offset).store(error)
            call_api(function, frame, "Error_Destroy", refusal)
            _release(function, job)


def _work(module: Module, chunk: Function, lanes: int, arena_bytes: int) -> Function:
    """Take portions of the batch until none is left."""
    function = Function(module, "work", VOID, [POINTER], "internal")
    (job,) = function.arguments
    size, portion, shared, constant, seen = (
        (job + getattr(Job, name).offset).load(INT64) for name in (*FROM_HEADER, "interrupts")
    )
    skipped = function.local(8)
    skipped.store(constant)
    worker = (job + Job.workers.offset).add_atomically(function.value(1))
    arena = (job + Job.arena.offset).follow() + worker * arena_bytes
    with function.when(True) as turn:
        first = (job + Job.next.offset).add_atomically(portion)
        turn.again = first < size
        with function.when(turn.again):
            last = (first + portion).at_most(size)
            with (
                function.range(first, last, lanes) as loop,
                function.when(interrupts.count(function).equals(seen)),
            ):
                arrays = job + ctypes.sizeof(Job)
                function.call(chunk, arrays, arena, loop.index, seen, skipped.load(INT64))
                skipped.store(shared)
            (job + Job.finished.offset).add_atomically(last - first)
    return function


def _task(module: Module, work: Function) -> Function:
    function = Function(module, "task", VOID, [POINTER], "internal")
    function.call(work, *function.arguments)
    _release(function, *function.arguments)
    return function


def _release(function: Function, job: Address) -> None:
    with function.when((job + Job.references.offset).add_atomically(function.value(-1)).equals(1)):
        function.external("free", VOID, job)
