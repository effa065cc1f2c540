/* The bioreactor's sliding-mode loop, vectorised over scenarios by hand. WAYS registers advance side by side. */
#include <immintrin.h>
#include <string.h>

#ifdef __AVX512F__
#define WIDTH 8
#define OP(name) _mm512_##name##_pd
#else
#define WIDTH 4
#define OP(name) _mm256_##name##_pd
#endif
#define EACH(i) _Pragma("GCC unroll 8") for (int i = 0; i < WAYS; i++)

typedef double vector __attribute__((vector_size(8 * WIDTH)));
typedef long long integers __attribute__((vector_size(8 * WIDTH)));

static inline vector all(double x) { return OP(set1)(x); }
static inline vector magnitude(vector x) { return OP(max)(x, -x); }
static inline vector clip(vector x, double low, double high) { return OP(min)(OP(max)(x, all(low)), all(high)); }

/* To full precision, for the arguments that this loop has: there is no test for overflow. */
static inline vector exponential(vector x) {
    static const double terms[] = {2.510038549551032e-08, 2.7620088445409746e-07, 2.7557268459997064e-06,
        2.4801521295954376e-05, 0.00019841269863053618, 0.0013888888917213717, 0.008333333333330062,
        0.04166666666662413, 0.16666666666666669, 0.5000000000000001, 1.0, 1.0};
    vector rounded = x * 1.4426950408889634 + 0x1.8p52, k = rounded - 0x1.8p52;
    vector r = x - k * 0.6931471805599453 - k * 2.3190468138462996e-17, sum = all(terms[0]);
#pragma GCC unroll 12
    for (int n = 1; n < 12; n++) sum = sum * r + terms[n];
#ifdef __AVX512F__
    return OP(scalef)(sum, k);
#else
    return (vector)((integers)sum + ((integers)rounded << 52));
#endif
}

/* A row of `signals` has r1, its rate, r2, its rate, beta, gamma and mu. */
void simulate(const double *signals, long steps, long hold, double step, const double *deltas, double *ise, long count) {
    for (long first = 0; first < count; first += WAYS * WIDTH) {
        vector delta[WAYS], c1[WAYS], c2[WAYS], estimate[WAYS], flow[WAYS], feed[WAYS], total[WAYS];
        memcpy(delta, deltas + first, sizeof delta);
        EACH(i) { c1[i] = estimate[i] = all(0.1); c2[i] = all(0.7); total[i] = all(0); }
        for (long start = 0; start < steps; start += hold) {
            const double *row = signals + 7 * start;
            EACH(i) {
                vector x1 = OP(max)(estimate[i], all(0.001)), s1 = row[0] - x1, s2 = row[2] - c2[i];
                vector v1 = row[1] + 0.06 * s1 / (magnitude(s1) + delta[i]) + 0.01 * s1;
                vector v2 = row[3] + 0.1 * s2 / (magnitude(s2) + delta[i]) + 0.1 * s2;
                vector growth = x1 * (1 - c2[i]) * exponential(c2[i] * (1 / 0.48)), z = (growth - v1) / x1;
                vector wanted = (c2[i] * z - growth * 1.02 / (1.02 - c2[i]) + v2) * 0.5;
                feed[i] = clip(wanted, 0, 2);
                flow[i] = clip(z - wanted, 0, 2) + feed[i];
            }
            for (long n = 0; n < hold; n++, row += 7) {
                double pole = 1 + row[4], inverse_gamma = 1 / row[5];
                vector true_exp[WAYS], nominal_exp[WAYS];
                EACH(i) true_exp[i] = exponential(c2[i] * inverse_gamma);
                EACH(i) nominal_exp[i] = exponential(c2[i] * (1 / 0.48));
                EACH(i) {
                    vector error = row[0] - c1[i], rest = 1 - c2[i], growth = c1[i] * rest * true_exp[i];
                    total[i] += error * error;
                    estimate[i] += step * (estimate[i] * (rest * nominal_exp[i] - flow[i]) + 10 * (c1[i] - estimate[i]));
                    vector rate2 = growth * pole / (pole - c2[i]) - c2[i] * flow[i] + row[6] * feed[i];
                    c1[i] = clip(c1[i] + step * (growth - c1[i] * flow[i]), 0, 1);
                    c2[i] = clip(c2[i] + step * rate2, 0, 1);
                }
            }
        }
        EACH(i) total[i] *= step;
        memcpy(ise + first, total, sizeof total);
    }
}
