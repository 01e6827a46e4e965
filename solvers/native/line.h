/* The staircase of a problem on a line, with its potentials. fallback.py is the same in Python. */

typedef struct {
    double high, low;
} Double;

static inline Double plus(Double x, double y)
{
    add_exactly(&x.high, &x.low, y);
    Double sum = {x.high, 0};
    add_exactly(&sum.high, &sum.low, x.low);
    return sum;
}

static inline double apart(double x, double y, double power)
{
    return power == 2 ? (x - y) * (x - y) : power == 1 ? fabs(x - y) : pow(fabs(x - y), power);
}

/* `potentials` gets α and then β, as two floats each. */
static void climb(const double *x, const double *a, int64_t m, const double *y, const double *b,
                  int64_t n, double stretch, double power, uint8_t *down, Double *potentials)
{
    Double supplied = {a[0], 0}, demanded = {b[0], 0}, alpha = {0, 0}, *beta = potentials + m;
    double cost = apart(x[0], y[0], power);
    potentials[0] = alpha, beta[0] = (Double){cost, 0};
    for (int64_t i = 0, j = 0; i + j < m + n - 2;) {
        double extra = demanded.high * stretch;
        double lead = (supplied.high - demanded.high) + (supplied.low - demanded.low) - extra;
        int tied = fabs(lead) <= 4 * ROUNDOFF * fabs(extra);
        int next_row = i < m - 1 && (j == n - 1 || lead < 0 || tied);
        int next_col = j < n - 1 && (!next_row || tied);
        double after = apart(x[i + next_row], y[j + next_col], power);
        if (next_row && next_col) {
            double lowest = after - apart(x[i], y[j + 1], power);
            alpha = plus(alpha, lesser(greater(lowest, 0), apart(x[i + 1], y[j], power) - cost));
        } else if (next_row)
            alpha = plus(plus(alpha, after), -cost);
        if (next_row) {
            down[i + j] = 1;
            supplied = plus(supplied, a[++i]), potentials[i] = alpha;
        }
        if (next_col) {
            down[i + j] = 0;
            demanded = plus(demanded, b[++j]), beta[j] = plus((Double){-alpha.high, -alpha.low}, after);
        }
        cost = after;
    }
}
