/* The vector type of the processor at hand, and the BLAS and LAPACK routines that Python lends us. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX__)
#define WIDTH 4
#else
#define WIDTH 2
#endif

typedef int64_t idx;
typedef double vector __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define FOR(i, n) for (idx i = 0; i < (n); i++)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#ifndef BLAS_INT
#define BLAS_INT int32_t
#endif
typedef BLAS_INT fint; /* 32 or 64 bits, as SciPy was built */

void (*lent_dgemm)(const char *, const char *, fint *, fint *, fint *, double *, const double *, fint *,
                   const double *, fint *, double *, double *, fint *);
void (*lent_dsyrk)(const char *, const char *, fint *, fint *, double *, const double *, fint *, double *, double *,
                   fint *);
void (*lent_dpotrf)(const char *, fint *, double *, fint *, fint *);
void (*lent_dsyevd)(const char *, const char *, fint *, double *, fint *, double *, double *, fint *, fint *, fint *,
                    fint *);

idx vector_width(void) { return WIDTH; }
