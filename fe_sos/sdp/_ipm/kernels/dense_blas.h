/* The routines of dense_lanes.h for one matrix at a time, on BLAS and LAPACK.
   Our matrices are row-major, so Fortran sees their transposes. */
#define LANES 1
#define LANE(x, l) (x)
typedef double real;

INLINE real all(double x) { return x; }
INLINE real root(real x) { return sqrt(x); }

static void gemm(const char *op_b, const char *op_a, fint n, fint depth, const real *b, const real *a, real *c) {
  double one = 1, zero = 0;
  lent_dgemm(op_b, op_a, &n, &n, &depth, &one, b, &n, a, &n, &zero, c, &n);
}

static void multiply_tn(idx n, idx depth, const real *a, const real *b, real *c, int lower) {
  (void)lower;
  gemm("N", "T", n, depth, b, a, c);
}

static void multiply_nt(idx n, const real *a, const real *b, real *c, int lower) {
  (void)lower;
  gemm("T", "N", n, n, b, a, c);
}

static int cholesky(idx size, real *a) {
  fint n = size, info;
  lent_dpotrf("U", &n, a, &n, &info);
  return info == 0 && a[size * size - 1] > 0; /* some LAPACKs let NaN pass */
}

/* `work` holds 2 n^2 + 16 n + 16 numbers. */
static int diagonalize(idx size, real *m, real *g, real *values, real *work) {
  fint n = size, reals = 1 + 6 * n + 2 * n * n, integers = 3 + 5 * n, info;
  FOR(i, size) FOR(j, i + 1) if (!isfinite(m[i * size + j])) return 0;
  lent_dsyevd("V", "U", &n, m, &n, values, work, &reals, (fint *)(work + reals), &integers, &info);
  if (info != 0 || !(values[0] > 0)) return 0;
  gemm("N", "N", n, n, g, m, work);
  memcpy(g, work, size * size * sizeof(real));
  return 1;
}
