/* A grid of CUDA threads as coroutines.
 *
 * A thread runs alone until it reaches a barrier or a shuffle, and a warp runs alone until it
 * reaches a barrier. That is as far apart as CUDA lets them drift. Each access is also checked
 * against the earlier ones, since a shuffle makes threads meet here, but orders no memory there.
 */
#undef _FORTIFY_SOURCE /* It refuses jumps between stacks. */
#define _XOPEN_SOURCE 700
#include <fenv.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <ucontext.h>

enum { WARP = 32, MOST_THREADS = 1024, STACK = 1 << 17, SEVERAL = -1 };
enum State { BARRIER, SHUFFLE, DONE };

/* The last write to a word and the reads since. A time counts barriers and blocks, from 1. */
typedef struct { int32_t write_time, writer, read_time, reader; } History;

/* `grain` is the bytes that share one history, or 0 for an input. */
typedef struct { char *start; int64_t size, grain; History *history; } Buffer;

typedef struct { jmp_buf place; enum State state; int32_t line, source, offered, received; } Thread;

_Alignas(64) char emulated_shared_memory[256 * 1024];

static Thread threads[MOST_THREADS];
static char stacks[MOST_THREADS][STACK];
static jmp_buf scheduler, abandon;
static void (*kernel)(void **);
static void **parameters;
static Buffer shared, *buffers;
static int32_t buffer_count, current, block, blocks, now, block_began, watches_races;
static char message[200];

static void fault(const char *what, int32_t line) {
    snprintf(message, sizeof message, "%s, in thread %d of block %d at line %d of the IR", what,
             current, block, line);
    _longjmp(abandon, 1);
}

static void stop(enum State state, int32_t line) {
    Thread *self = &threads[current];
    self->state = state, self->line = line;
    if (!_setjmp(self->place)) _longjmp(scheduler, 1);
}

int32_t emulated_tid(int32_t line) { return current; }
int32_t emulated_ctaid(int32_t line) { return block; }
int32_t emulated_nctaid(int32_t line) { return blocks; }
void emulated_barrier0(int32_t line) { stop(BARRIER, line); }

int32_t emulated_idx(int32_t line, int32_t mask, int32_t value, int32_t lane, int32_t last) {
    if (mask != -1 || last != WARP - 1 || lane < 0 || lane > last) fault("a bad shuffle", line);
    threads[current].offered = value, threads[current].source = lane;
    stop(SHUFFLE, line);
    return threads[current].received;
}

int32_t emulated_bfly(int32_t line, int32_t mask, int32_t value, int32_t bits, int32_t last) {
    return emulated_idx(line, mask, value, current % WARP ^ bits, last);
}

static int holds(const Buffer *buffer, const char *address, int32_t size) {
    return address >= buffer->start && address + size <= buffer->start + buffer->size;
}

/* Nothing orders the accesses of two blocks. */
static int unordered(int32_t time, int32_t thread) {
    return time && (time < block_began || (time == now && thread != current));
}

static void record(Buffer *buffer, char *address, int32_t size, int32_t writes, int32_t line) {
    if ((uintptr_t)address % size) fault("a misaligned access", line);
    if (!buffer->grain && writes) fault("a write to an input", line);
    if (!buffer->grain || !watches_races) return;
    History *word = buffer->history + (address - buffer->start) / buffer->grain;
    for (; size > 0; size -= buffer->grain, word++) {
        if (unordered(word->write_time, word->writer)) fault("a race with a write", line);
        if (writes) {
            if (unordered(word->read_time, word->reader)) fault("a race with a read", line);
            *word = (History){now, current, 0, 0};
        } else {
            if (!word->write_time) fault("a read of memory that was never written", line);
            word->reader = word->read_time == now && word->reader != current ? SEVERAL : current;
            word->read_time = now;
        }
    }
}

void emulated_shared(int32_t line, char *address, int32_t size, int32_t writes) {
    if (!holds(&shared, address, size)) fault("an access outside shared memory", line);
    record(&shared, address, size, writes, line);
}

void emulated_global(int32_t line, char *address, int32_t size, int32_t writes) {
    for (Buffer *buffer = buffers; buffer < buffers + buffer_count; buffer++)
        if (holds(buffer, address, size)) {
            record(buffer, address, size, writes, line);
            return;
        }
    fault("an access outside every buffer", line);
}

static void live(void) {
    for (;;) {
        stop(DONE, 0);
        kernel(parameters);
    }
}

static void start(int32_t thread) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = stacks[current = thread], context.uc_stack.ss_size = STACK;
    makecontext(&context, live, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

static void resume(int32_t thread) {
    if (!_setjmp(scheduler)) _longjmp(threads[current = thread].place, 1);
}

static void require_together(int32_t first, int32_t count) {
    for (current = first; current < first + count; current++)
        if (threads[current].line != threads[first].line)
            fault("threads that must meet have gone different ways", threads[current].line);
}

/* `order` lists one warp's threads. */
static void run_warp(const int32_t *order) {
    int32_t first = order[0] / WARP * WARP;
    Thread *warp = threads + first;
    for (;;) {
        for (int lane = 0; lane < WARP; lane++) resume(order[lane]);
        require_together(first, WARP);
        if (warp->state != SHUFFLE) return;
        for (Thread *own = warp; own < warp + WARP; own++) own->received = warp[own->source].offered;
    }
}

static void run_block(const int32_t *order, int32_t count) {
    memset(shared.start, 0xFF, shared.size);
    memset(shared.history, 0, shared.size / shared.grain * sizeof(History));
    block_began = now + 1;
    do {
        now++;
        for (int32_t first = 0; first < count; first += WARP) run_warp(order + first);
        require_together(0, count);
    } while (threads[0].state == BARRIER);
}

/* Returns what went wrong, or NULL. `order` lists a block's threads, warp by warp. */
const char *emulated_launch(void (*entry)(void **), void **arguments, int32_t grid, int32_t count,
                            const int32_t *order, int32_t shared_bytes, Buffer *memory,
                            int32_t memory_count, int32_t races) {
    static History histories[sizeof emulated_shared_memory / 4];
    kernel = entry, parameters = arguments, blocks = grid, now = 0, watches_races = races;
    shared = (Buffer){emulated_shared_memory, shared_bytes, 4, histories};
    buffers = memory, buffer_count = memory_count;
    for (int32_t thread = 0; thread < count; thread++) start(thread);
    /* XLA's threads flush subnormal numbers to zero, and a card does not. */
    fenv_t callers;
    fegetenv(&callers), fesetenv(FE_DFL_ENV);
    message[0] = 0;
    if (!_setjmp(abandon))
        for (block = 0; block < blocks; block++) run_block(order, count);
    fesetenv(&callers);
    return message[0] ? message : NULL;
}
