/* A solve of a balanced problem on a stored matrix, which can pause between its steps. */
#include <time.h>

#include "sinkhorn.h"
#include "transport.h"

typedef struct {
    Answer *answer;
    Memory memory;
    union {
        Transport transport;
        Sinkhorn sinkhorn;
    };
} Solve;

static double seconds(void)
{
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)(now.tv_sec % 1000000) + 1e-9 * (double)now.tv_nsec;
}

/* Returns 0 if the kernel does not take the problem. Its memory must be freed in any case.
 * If `warm`, Sinkhorn's method starts from the answer's β. */
static int start_solve(Solve *s, Answer *p, int warm)
{
    Scales scales;
    s->answer = p, s->memory.count = 0;
    if (!measure(p, &scales)) return 0;
    return p->gamma ? start_sinkhorn(&s->sinkhorn, p, &scales, warm, &s->memory)
                    : start_transport(&s->transport, p, &scales, &s->memory);
}

/* Takes up to `*steps` steps within the budget, and sets `*steps` to their number. */
static Status advance_solve(Solve *s, int64_t budget, double elapsed, Step *trail, int64_t *steps)
{
    Status status = PAUSED;
    int64_t most = *steps;
    double started = trail ? seconds() - elapsed : 0;
    for (*steps = 0; *steps < most && budget > 0 && status < DONE;) {
        Step step = {0, NAN, NAN};
        status = s->answer->gamma ? step_sinkhorn(&s->sinkhorn, s->answer, &budget, &step)
                                  : step_transport(&s->transport, s->answer, &budget, &step);
        if (isnan(step.objective)) continue;
        if (trail) trail[*steps] = step, trail[*steps].seconds = greater(seconds() - started, elapsed);
        ++*steps;
    }
    return status;
}

static void write_solve(Solve *s)
{
    if (s->answer->gamma) write_sinkhorn(&s->sinkhorn, s->answer);
    else write_transport(&s->transport, s->answer);
}

/* Returns the number of steps, or 0 if the problem is not solved in `most`. */
static int64_t solve_whole(Answer *p, int64_t most)
{
    Solve solve;
    int done = start_solve(&solve, p, 0) && advance_solve(&solve, INT64_MAX, 0, NULL, &most) == DONE;
    if (done) write_solve(&solve);
    free_all(&solve.memory);
    return done ? most : 0;
}
