/* Sinkhorn's method with Anderson's acceleration, for a balanced problem on a stored matrix.
 * solvers/auto/sinkhorn/ is the same for a large or an implicit one, and has the reasons.
 *
 * The plan is u_i·K_ij·v_j, where K_ij = exp((f_i + g_j - C_ij)/γ) is kept in the plan's memory.
 */

#define MEMORY 20
#define RADIUS 4.0
#define RIDGE 1e-10
/* It ends when no marginal is off by more than this share. */
#define BALANCED 0x1p-47
/* After `GRACE` steps, it stalls unless the error has halved for each `PACE` more. Both are longer
 * on a small problem, where Newton's method costs as much as thousands of steps. */
#define GRACE 64
#define PACE 16
#define SMALL (1 << 15)
#define SMALL_PATIENCE 5
/* Under a small γ the potentials crawl. So a cold start solves roughly for larger ones first, from
 * this share of the mean reduced cost down, each to this error and in at most `GRACE` steps. */
#define HOTTEST (1 / 30.0)
#define COOLING 4
#define STAGES 6
#define ROUGH 0.03
/* Rows that are read for that mean. */
#define PROBES 24
/* Columns are summed over this many rows at a time, or rounding would keep them from balancing. */
#define RUN 256
/* K is built anew when a scaling has drifted by this factor. */
#define DRIFT 1e40
/* Smaller weights, entries of K and entries of the plan would make products underflow. */
#define LIGHTEST 1e-100
#define LEAST_EXPONENT -400.0
#define LEAST_ENTRY 1e-290

typedef struct {
    double *v, *sums, *residual; /* the row sums of K·v, and log(b/marginal) */
    double error, worst;         /* in the ℓ¹ norm, and as the largest residual */
} Point;

typedef struct {
    Point now, trial;
    double *b, *f, *g, *step, *weighted, *run;
    double *changes, *moves; /* of the residual at recent steps, and those plus the steps */
    double gram[MEMORY][MEMORY], mass, objective, least;
    double gamma; /* of K: the problem's own, times `COOLING` for each stage that is left */
    int recalled, newest, steps, stages;
} Sinkhorn;

VECTORIZED static void build_kernel(Sinkhorn *s, const Answer *p)
{
    double rate = 1 / s->gamma;
    for (int64_t i = 0; i < p->m; i++) {
        const double *restrict costs = p->costs + i * p->n, *restrict g = s->g;
        double *restrict kernel = p->amounts + i * p->n;
        double f = s->f[i] = least_difference(costs, g, p->n);
        for (int64_t j = 0; j < p->n; j++) {
            double x = (f - (costs[j] - g[j])) * rate;
            kernel[j] = exponential(greater(x, LEAST_EXPONENT)) * (x > LEAST_EXPONENT);
        }
    }
}

/* Fits the rows from `i` to `end`, and sums them into `columns`. */
VECTORIZED static void sweep_rows(const Answer *p, Point *point, int64_t i, int64_t end,
                                  double *restrict columns)
{
    int64_t n = p->n;
    memset(columns, 0, (size_t)n * sizeof(double));
    for (; i + 4 <= end; i += 4) {
        const double *restrict row = p->amounts + i * n, *restrict v = point->v;
        double lanes[4][LANES] = {{0}}, u[4];
        int64_t done = 0;
        for (; done + LANES <= n; done += LANES) EACH_LANE {
            lanes[0][k] += row[done + k] * v[done + k];
            lanes[1][k] += row[n + done + k] * v[done + k];
            lanes[2][k] += row[2 * n + done + k] * v[done + k];
            lanes[3][k] += row[3 * n + done + k] * v[done + k];
        }
        for (int r = 0; r < 4; r++) {
            double sum = dot(row + r * n + done, v + done, n - done);
            for (int k = 0; k < LANES; k++) sum += lanes[r][k];
            u[r] = p->a[i + r] / (point->sums[i + r] = sum);
        }
        for (int64_t j = 0; j < n; j++)
            columns[j] += (u[0] * row[j] + u[1] * row[n + j]) +
                          (u[2] * row[2 * n + j] + u[3] * row[3 * n + j]);
    }
    for (; i < end; i++) {
        const double *restrict row = p->amounts + i * n;
        double u = p->a[i] / (point->sums[i] = dot(row, point->v, n));
        for (int64_t j = 0; j < n; j++) columns[j] += u * row[j];
    }
}

/* Fits the rows to `point->v`, and measures the columns, in one read of K. */
VECTORIZED static void sweep(const Sinkhorn *s, const Answer *p, Point *point)
{
    int64_t m = p->m, n = p->n;
    double *columns = point->residual;
    for (int64_t i = 0; i < m; i += RUN) {
        sweep_rows(p, point, i, i + RUN < m ? i + RUN : m, i ? s->run : columns);
        for (int64_t j = 0; i && j < n; j++) columns[j] += s->run[j];
    }
    point->error = point->worst = 0;
    for (int64_t j = 0; j < n; j++) {
        double marginal = columns[j] * point->v[j];
        point->error += fabs(marginal - s->b[j]);
        columns[j] = s->b[j] > 0 ? log(s->b[j] / marginal) : 0;
        point->worst = greater(fabs(columns[j]), point->worst);
    }
}

/* The step that the recent ones suggest, no further than `RADIUS` from Sinkhorn's own. */
VECTORIZED static void extrapolate(Sinkhorn *s, int64_t n)
{
    double factor[MEMORY][MEMORY], shares[MEMORY], *restrict step = s->step, unused;
    const double *restrict residual = s->now.residual;
    int count = s->recalled;
    for (int64_t j = 0; j < n; j++) s->weighted[j] = s->b[j] * residual[j], step[j] = 0;
    for (int r = 0; r < count; r++) {
        for (int c = 0; c <= r; c++) {
            double rest = s->gram[r][c] * (r == c ? 1 + RIDGE : 1);
            for (int k = 0; k < c; k++) rest -= factor[r][k] * factor[c][k];
            factor[r][c] = r > c ? rest * factor[c][c] : rest > 0 ? 1 / sqrt(rest) : 0;
        }
        shares[r] = dot(s->changes + r * n, s->weighted, n);
        for (int k = 0; k < r; k++) shares[r] -= factor[r][k] * shares[k];
        shares[r] *= factor[r][r];
    }
    for (int r = count; r--;) {
        for (int k = r + 1; k < count; k++) shares[r] -= factor[k][r] * shares[k];
        const double share = shares[r] *= factor[r][r], *restrict move = s->moves + r * n;
        for (int64_t j = 0; j < n; j++) step[j] -= share * move[j];
    }
    double length = lesser(RADIUS / magnitudes(step, n, &unused), 1);
    for (int64_t j = 0; j < n; j++) step[j] = residual[j] + length * step[j];
}

VECTORIZED static void remember(Sinkhorn *s, int64_t n)
{
    int slot = s->newest = s->recalled < MEMORY ? s->recalled++ : (s->newest + 1) % MEMORY;
    double *restrict change = s->changes + slot * n, *restrict move = s->moves + slot * n;
    for (int64_t j = 0; j < n; j++) {
        change[j] = s->trial.residual[j] - s->now.residual[j];
        move[j] = change[j] + s->step[j], s->weighted[j] = change[j] * s->b[j];
    }
    for (int k = 0; k < s->recalled; k++)
        s->gram[slot][k] = s->gram[k][slot] = dot(s->changes + k * n, s->weighted, n);
}

/* Tries `step`, and returns what the dual gains by it, over γ. */
VECTORIZED static double attempt(Sinkhorn *s, const Answer *p)
{
    for (int64_t j = 0; j < p->n; j++) {
        double move = lesser(greater(s->step[j], -100), 100);
        s->trial.v[j] = s->now.v[j] * exponential(s->step[j] = move);
    }
    sweep(s, p, &s->trial);
    double gain = dot(s->b, s->step, p->n);
    for (int64_t i = 0; i < p->m; i++) gain -= p->a[i] * log(s->trial.sums[i] / s->now.sums[i]);
    return gain;
}

/* Takes the scalings into g, and builds K from that for `gamma`. */
static void absorb(Sinkhorn *s, const Answer *p, double gamma)
{
    for (int64_t j = 0; j < p->n; j++) {
        s->g[j] = s->b[j] > 0 ? s->g[j] + s->gamma * log(s->now.v[j] / s->b[j]) : -INFINITY;
        s->now.v[j] = s->b[j];
    }
    s->gamma = gamma;
    build_kernel(s, p);
    sweep(s, p, &s->now);
}

static void write_potentials(const Sinkhorn *s, Answer *p)
{
    double totals[2] = {0, 0};
    for (int64_t k = 0; k < p->m + p->n; k++) {
        int64_t j = k - p->m;
        p->alpha[k] = j < 0 ? s->f[k] + p->gamma * (log(p->a[k] / s->now.sums[k]) + 1)
                            : s->g[j] + p->gamma * log(s->now.v[j]);
        if (weight(p, k) > 0) totals[j >= 0] += p->alpha[k] * (j < 0 ? p->a[k] : s->b[j]);
    }
    double shift = (totals[1] - totals[0]) / (2 * s->mass);
    for (int64_t k = 0; k < p->m + p->n; k++) p->alpha[k] += k < p->m ? shift : -shift;
}

/* Starts the ascent for the γ that is due with this many stages left. */
static void start_stage(Sinkhorn *s, Answer *p, int stages)
{
    s->stages = stages, s->least = INFINITY, s->recalled = s->newest = s->steps = 0;
    absorb(s, p, p->gamma * pow(COOLING, stages));
    write_potentials(s, p);
    s->objective = -p->gamma * s->mass;
    for (int64_t k = 0; k < p->m + p->n; k++)
        if (weight(p, k) > 0) s->objective += p->alpha[k] * (k < p->m ? p->a[k] : s->b[k - p->m]);
}

static int count_stages(const Sinkhorn *s, const Answer *p)
{
    double total = 0, weights = 0;
    for (int64_t i = 0; i < p->m; i += 1 + p->m / PROBES) {
        for (int64_t j = 0; p->a[i] > 0 && j < p->n; j++)
            if (s->b[j] > 0) total += s->b[j] * (p->costs[i * p->n + j] - s->f[i] - s->g[j]);
        weights += p->a[i] > 0 ? s->mass : 0;
    }
    int stages = 0;
    for (double gamma = p->gamma; stages < STAGES; stages++)
        if (!((gamma *= COOLING) * weights < HOTTEST * total)) break;
    return stages;
}

static int start_sinkhorn(Sinkhorn *s, Answer *p, const Scales *scales, int warm, Memory *memory)
{
    int64_t m = p->m, n = p->n;
    for (int64_t k = 0; k < m + n; k++)
        if (weight(p, k) > 0 && weight(p, k) < LIGHTEST * greater(scales->mass, 1)) return 0;
    if (!(TAKE(s->b, (9 + 2 * MEMORY) * n) && TAKE(s->f, 3 * m))) return 0;
    s->g = s->b + n, s->step = s->b + 2 * n, s->weighted = s->b + 3 * n;
    s->now = (Point){s->b + 4 * n, s->f + m, s->b + 5 * n, 0, 0};
    s->trial = (Point){s->b + 6 * n, s->f + 2 * m, s->b + 7 * n, 0, 0};
    s->run = s->b + 8 * n, s->changes = s->b + 9 * n, s->moves = s->changes + MEMORY * n;
    s->mass = scales->mass, s->gamma = p->gamma;
    for (int64_t j = 0; j < n; j++) s->now.v[j] = s->b[j] = p->b[j] * scales->stretch;
    if (warm)
        for (int64_t j = 0; j < n; j++) s->g[j] = p->beta[j] - p->gamma * log(s->b[j]);
    else
        least_after_rows(p, s->f, s->g);
    start_stage(s, p, warm ? 0 : count_stages(s, p));
    return 1;
}

static Status step_sinkhorn(Sinkhorn *s, Answer *p, int64_t *budget, Step *step)
{
    int64_t n = p->n;
    extrapolate(s, n);
    double gain = attempt(s, p);
    /* A step that lowers the dual is shortened, and then replaced by Sinkhorn's, which cannot. */
    for (int cut = 0; s->recalled && !(gain > -BALANCED * s->mass); cut++) {
        if (cut) s->recalled = 0;
        for (int64_t j = 0; j < n; j++)
            s->step[j] = s->now.residual[j] + (cut ? 0 : (s->step[j] - s->now.residual[j]) / 4);
        gain = attempt(s, p);
    }
    if (!(isfinite(gain) && s->trial.worst < INFINITY)) return STALLED;
    remember(s, n);
    Point former = s->now;
    s->now = s->trial, s->trial = former;
    int drifted = 0;
    for (int64_t j = 0; j < n; j++)
        drifted |= s->now.v[j] > DRIFT * s->b[j] || s->now.v[j] * DRIFT < s->b[j];
    if (drifted) absorb(s, p, s->gamma);
    *budget -= p->m * n / 2 + 64 * (p->m + n);
    if (s->stages) {
        /* These steps only choose the start, and leave no trail. */
        if (s->now.error < ROUGH * s->mass || ++s->steps == GRACE) start_stage(s, p, s->stages - 1);
        return PAUSED;
    }
    step->objective = s->objective += p->gamma * gain, step->error = s->now.error;
    if (s->now.worst <= BALANCED) return DONE;
    double spent = ++s->steps / (p->m * n <= SMALL ? SMALL_PATIENCE : 1.0);
    s->least = lesser(s->now.worst, s->least);
    return spent < GRACE || s->least < exp2((GRACE - spent) / PACE) ? STEPPED : STALLED;
}

/* The plan takes the place of K, so this ends the solve. */
VECTORIZED static void write_sinkhorn(const Sinkhorn *s, Answer *p)
{
    write_potentials(s, p);
    for (int64_t i = 0; i < p->m; i++) {
        double *restrict row = p->amounts + i * p->n, u = p->a[i] / s->now.sums[i];
        const double *restrict v = s->now.v;
        for (int64_t j = 0; j < p->n; j++) {
            double t = u * (row[j] * v[j]);
            row[j] = t > LEAST_ENTRY ? t : 0;
        }
    }
}

/* For auto/sinkhorn/kernels.py. */
VECTORIZED static void exponentiate_rows(double *restrict costs, int64_t m, const double *restrict g,
                                         int64_t n, double rate, double floor, double *tops,
                                         double *sums)
{
    for (int64_t i = 0; i < m; i++, costs += n) {
        for (int64_t j = 0; j < n; j++) costs[j] *= rate;
        double least = least_difference(costs, g, n);
        for (int64_t j = 0; j < n; j++)
            costs[j] = exponential(greater(least - (costs[j] - g[j]), floor));
        tops[i] = -least, sums[i] = accurate_sum(costs, n);
    }
}
