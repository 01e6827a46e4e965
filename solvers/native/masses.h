/* The weights of a balanced problem as whole supplies, with b stretched exactly to the mass of a.
 *
 * All weights are multiples of one power of two. If the two sums then differ, each side is
 * multiplied by the other's sum.
 */

/* A sum of weights may have this many digits of 32 bits, so that a product of two is a float. */
#define DIGITS 14

typedef struct {
    int exponent, digits, words;
    uint32_t factors[2][DIGITS];
    long double unit; /* of a supply, before the power of two */
} Masses;

/* A positive float as an odd number times 2^*exponent. */
static uint64_t odd_part(double x, int *exponent)
{
    uint64_t whole = (uint64_t)(frexp(x, exponent) * 0x1p53), lowest = whole & -whole;
    *exponent += ilogb((double)lowest) - 53;
    return whole / lowest;
}

/* Adds x·factor·2^shift, where x has `digits` digits. */
static void add_product(uint32_t *total, const uint32_t *x, int digits, uint64_t factor, int shift)
{
    int bits = shift % 32;
    uint64_t upper = factor >> (32 - bits);
    uint32_t pieces[3] = {(uint32_t)(factor << bits), (uint32_t)upper, (uint32_t)(upper >> 32)};
    for (int piece = 0; piece < 3; piece++) {
        uint32_t *place = total + shift / 32 + piece;
        uint64_t carry = 0;
        for (int k = 0; pieces[piece] && (k < digits || carry); k++, carry >>= 32)
            place[k] = (uint32_t)(carry += place[k] + (k < digits ? x[k] : 0) * (uint64_t)pieces[piece]);
    }
}

/* Returns 0 if the weights span too many orders of magnitude. */
static int count_masses(const Answer *p, double mass, Masses *masses)
{
    const uint32_t one = 1;
    uint32_t sums[2][DIGITS + 4] = {{0}};
    int least = INT32_MAX, exponent;
    for (int64_t k = 0; k < p->m + p->n; k++)
        if (weight(p, k) > 0 && (odd_part(weight(p, k), &exponent), exponent < least))
            least = exponent;
    /* `mass` is the larger sum, to rounding. */
    int bits = ilogb(mass * (1 + 0x1p-40)) + 1 - least;
    if (bits > 32 * DIGITS) return 0;
    for (int64_t k = 0; k < p->m + p->n; k++)
        if (weight(p, k) > 0) {
            uint64_t odd = odd_part(weight(p, k), &exponent);
            add_product(sums[k >= p->m], &one, 1, odd, exponent - least);
        }
    *masses = (Masses){least, 1, bits / 64 + 1, {{1}, {1}}, 1};
    if (memcmp(sums[0], sums[1], sizeof sums[0])) {
        *masses = (Masses){least, (bits + 31) / 32, 2 * bits / 64 + 1, {{0}}, 0};
        for (int k = DIGITS; k--;) {
            masses->factors[0][k] = sums[1][k], masses->factors[1][k] = sums[0][k];
            masses->unit = masses->unit * 0x1p32L + sums[1][k];
        }
    }
    return 1;
}

/* The supply or the demand of point k. All of them together leave the highest bit free. */
static void count_supply(const Answer *p, const Masses *masses, int64_t k, word *amount)
{
    uint32_t total[2 * DIGITS + 4] = {0};
    int exponent;
    if (weight(p, k) > 0) {
        uint64_t odd = odd_part(weight(p, k), &exponent);
        add_product(total, masses->factors[k >= p->m], masses->digits, odd,
                    exponent - masses->exponent);
    }
    for (int w = 0; w < masses->words; w++) amount[w] = total[2 * w] | (word)total[2 * w + 1] << 32;
}

static double mass_of(const Masses *masses, const word *amount)
{
    long double total = 0;
    for (int w = masses->words; w--;) total = total * 0x1p64L + amount[w];
    return ldexp((double)(total / masses->unit), masses->exponent);
}
