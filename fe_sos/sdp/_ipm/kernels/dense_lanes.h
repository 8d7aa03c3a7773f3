/* Dense linear algebra on WIDTH small matrices at once: each number is a vector with one lane per matrix.
   Matrices are row-major. dense_blas.h offers the same routines for one large matrix. */
#if WIDTH == 8
#include <immintrin.h>
#endif

#define LANES WIDTH
#define LANE(x, l) (x)[l]
typedef vector real;
typedef int64_t mask __attribute__((vector_size(8 * WIDTH)));

INLINE real all(double x) { return (real){0} + x; }
INLINE real choose(mask where, real yes, real no) { return (real)((where & (mask)yes) | (~where & (mask)no)); }

INLINE int any(mask where) {
#if WIDTH == 8
  return _mm512_test_epi64_mask((__m512i)where, (__m512i)where);
#else
  int64_t found = 0;
  FOR(l, LANES) found |= where[l];
  return found != 0;
#endif
}

INLINE real root(real x) {
#if WIDTH == 8
  return _mm512_sqrt_pd(x);
#else
  FOR(l, LANES) x[l] = sqrt(x[l]);
  return x;
#endif
}

INLINE real dot(idx n, const real *a, const real *b) {
  real even = all(0), odd = all(0);
  idx k = 0;
  for (; k + 1 < n; k += 2) even += a[k] * b[k], odd += a[k + 1] * b[k + 1];
  return k < n ? even + odd + a[k] * b[k] : even + odd;
}

/* The last tile of a row or column overlaps its neighbour, so that there is no remainder loop. */
INLINE void multiply_tiled(const idx tile, idx n, idx depth, const real *a, idx a_row, idx a_step, const real *b,
                           idx b_column, idx b_step, real *c, int lower) {
  for (idx top = 0; top < n; top += tile) {
    idx i = MIN(top, n - tile);
    for (idx left = 0; left < (lower ? top + 1 : n); left += tile) {
      idx j = MIN(left, n - tile);
      real sum[5][5];
      UNROLL FOR(p, tile) UNROLL FOR(q, tile) sum[p][q] = all(0);
      const real *x = a + i * a_row, *y = b + j * b_column;
      for (idx k = 0; k < depth; k++, x += a_step, y += b_step)
        UNROLL FOR(p, tile) UNROLL FOR(q, tile) sum[p][q] += x[p * a_row] * y[q * b_column];
      UNROLL FOR(p, tile) UNROLL FOR(q, tile) c[(i + p) * n + j + q] = sum[p][q];
    }
  }
}

INLINE void multiply_strided(idx n, idx depth, const real *a, idx a_row, idx a_step, const real *b, idx b_column,
                             idx b_step, real *c, int lower) {
#define TILED(tile) multiply_tiled(tile, n, depth, a, a_row, a_step, b, b_column, b_step, c, lower)
  if (WIDTH == 8 && n >= 5 && (n % 5 == 0 || n % 5 == 4)) TILED(5);
  else if (WIDTH == 8 && n >= 4 && n != 6) TILED(4);
  else if (n >= 3) TILED(3);
  else TILED(1);
}

/* c = a' b, for a and b of depth x n. With `lower`, the strict upper triangle of c is unspecified. */
static void multiply_tn(idx n, idx depth, const real *a, const real *b, real *c, int lower) {
  multiply_strided(n, depth, a, 1, n, b, 1, n, c, lower);
}

/* c = a b', all n x n. */
static void multiply_nt(idx n, const real *a, const real *b, real *c, int lower) {
  multiply_strided(n, n, a, n, 1, b, n, 1, c, lower);
}

/* The lower triangle becomes its Cholesky factor. Returns 0 if a lane is not positive definite. */
static int cholesky(idx n, real *a) {
  FOR(j, n) {
    real *row = a + j * n, pivot = row[j] - dot(j, row, row);
    if (any(~(pivot > 0))) return 0;
    row[j] = root(pivot);
    real inverse = 1 / row[j];
    for (idx i = j + 1; i < n; i++) a[i * n + j] = (a[i * n + j] - dot(j, a + i * n, row)) * inverse;
  }
  return 1;
}

INLINE void rotate(idx n, real *restrict p, real *restrict q, real cosine, real sine) {
  FOR(k, n) {
    real x = p[k], y = q[k];
    p[k] = cosine * x - sine * y;
    q[k] = sine * x + cosine * y;
  }
}

/* For m = V diag(values) V', given by its lower triangle and destroyed, replace g by V' g. Returns 0, with g as it
   was, unless m is positive definite. One-sided Jacobi on the Cholesky factor: V is orthogonal to rounding, while m
   is diagonalized only as far as a search direction needs. */
static int diagonalize(idx n, real *m, real *g, real *values, real *work) {
  const double squared_cosine = 1e-7;
  (void)work;
  if (!cholesky(n, m)) return 0;
  FOR(i, n) for (idx j = i + 1; j < n; j++) m[i * n + j] = all(0);
  for (int sweep = 0, rotated = 1; rotated && sweep < 30; sweep++) {
    rotated = 0;
    FOR(i, n) values[i] = dot(n, m + i * n, m + i * n);
    /* Pairs with one sum are disjoint, so that the latencies of their square roots overlap. */
    for (idx sum = 1; sum < 2 * n - 2; sum++)
      for (idx p = MAX(0, sum - n + 1), q = sum - p; p < q; p++, q--) {
        real overlap = dot(n, m + p * n, m + q * n);
        mask needed = overlap * overlap > squared_cosine * values[p] * values[q];
        if (!any(needed)) continue;
        rotated = 1;
        real half = 0.5 * (values[q] - values[p]), radius = root(half * half + overlap * overlap);
        real tangent = choose(needed, overlap / (half + choose(half < 0, -radius, radius)), all(0));
        real cosine = 1 / root(1 + tangent * tangent);
        values[p] -= tangent * overlap;
        values[q] += tangent * overlap;
        rotate(n, m + p * n, m + q * n, cosine, cosine * tangent);
        rotate(n, g + p * n, g + q * n, cosine, cosine * tangent);
      }
  }
  return 1;
}
