/* The per-block work of the interior-point method, for one family. _blocks.py explains the notation.

   A batch is LANES members; the last one is padded with copies of the last member. Every entry point handles the
   batches first <= b < last with its own scratch space, so that threads can share a family. */
#include "common.h"
#ifdef USE_BLAS
#include "dense_blas.h"
#else
#include "dense_lanes.h"
#endif

/* Entry e adds value[e] (e_r e_c' + e_c e_r') times its slot, for r >= c. Entries are sorted by slot. */
typedef struct {
  idx n;
  const idx *start, *row, *column;
  const real *value;
  idx value_stride; /* between batches; zero if they share their values */
  real *g, *lambda, *dx, *ds;
  const real *identity; /* per batch: the multiple of the identity at which an infeasible start puts S */
  const real *elsewhere; /* null, or the matrices at which it puts S instead */
} Template;

/* Slot `width` is the constant. Global vectors keep it in their last entry, to which `variables` points. */
typedef struct {
  idx members, width, template_count, largest;
  const idx *variables;
  const Template *templates;
} Family;

typedef struct {
  idx n;
  const idx *start, *row, *column;
  const real *value;
  real *g, *lambda, *dx, *ds, identity;
  const real *elsewhere;
} Block;

typedef struct {
  real *local, *a, *b, *c, *rest;
} Scratch;

INLINE Block block_of(const Family *f, idx k, idx batch) {
  const Template *t = f->templates + k;
  idx n = t->n, at = batch * n * n;
  return (Block){n,         t->start,              t->row,     t->column,  t->value + batch * t->value_stride,
                 t->g + at, t->lambda + batch * n, t->dx + at, t->ds + at, t->identity[batch],
                 t->elsewhere ? t->elsewhere + at : 0};
}

INLINE Scratch divide(const Family *f, real *space) {
  real *a = space + f->width + 1;
  idx square = f->largest * f->largest;
  return (Scratch){space, a, a + square, a + 2 * square, a + 3 * square};
}

#define BATCHES for (idx batch = first; batch < last; batch++)
#define BLOCKS(B) FOR(k, f->template_count) for (Block B = block_of(f, k, batch); B.n; B.n = 0)
#define LIVE_LANES(l) FOR(l, MIN(LANES, f->members - batch * LANES))

INLINE void clear(idx n, real *a) { memset(a, 0, n * sizeof(real)); }
INLINE void mirror(idx n, real *a) { FOR(i, n) FOR(j, i) a[j * n + i] = a[i * n + j]; }

static void gather(const Family *f, idx batch, const double *y, real *local) {
  const idx *variables = f->variables + batch * (f->width + 1) * LANES;
  FOR(i, f->width + 1) FOR(l, LANES) LANE(local[i], l) = y[variables[i * LANES + l]];
}

static void scatter(const Family *f, idx batch, const real *local, double *out) {
  const idx *variables = f->variables + batch * (f->width + 1) * LANES;
  FOR(i, f->width + 1) LIVE_LANES(l) out[variables[i * LANES + l]] += LANE(local[i], l);
}

/* s = F(local) + shift * identity. */
static void evaluate(const Family *f, const Block *B, const real *local, double shift, real *s) {
  idx n = B->n;
  clear(n * n, s);
  FOR(i, f->width + 1)
  for (idx e = B->start[i]; e < B->start[i + 1]; e++) s[B->row[e] * n + B->column[e]] += B->value[e] * local[i];
  FOR(i, n) s[i * n + i] = 2 * s[i * n + i] + shift * B->identity;
  if (B->elsewhere && shift != 0) FOR(i, n) FOR(j, i + 1) s[i * n + j] += shift * B->elsewhere[i * n + j];
  mirror(n, s);
}

/* <F_i, x> for x given by its lower triangle. */
INLINE real inner(const Block *B, idx i, const real *x) {
  real sum = all(0);
  for (idx e = B->start[i]; e < B->start[i + 1]; e++) sum += B->value[e] * x[B->row[e] * B->n + B->column[e]];
  return 2 * sum;
}

/* The lower triangle of g s g', in place of the symmetric s. */
static void to_scaled(const Block *B, real *s, real *work) {
  multiply_nt(B->n, B->g, s, work, 0);
  multiply_nt(B->n, work, B->g, s, 1);
}

/* The lower triangle of X = g' diag(lambda) g. */
static void gram(const Block *B, real *x, real *work) {
  FOR(i, B->n) FOR(j, B->n) work[i * B->n + j] = B->lambda[i] * B->g[i * B->n + j];
  multiply_tn(B->n, B->n, work, B->g, x, 1);
}

/* Factor diag(lambda) + step * change into a. */
static int factor_after_step(const Block *B, const real *change, double step, real *a) {
  FOR(i, B->n) {
    FOR(j, i + 1) a[i * B->n + j] = step * change[i * B->n + j];
    a[i * B->n + i] += B->lambda[i];
  }
  return cholesky(B->n, a);
}

/* Put X at the inverse of S = F(y) + shift * identity. Returns 0 unless S is positive definite. */
idx centre(const Family *f, idx first, idx last, real *space, const double *y, double shift) {
  Scratch w = divide(f, space);
  BATCHES {
    gather(f, batch, y, w.local);
    BLOCKS(B) {
      idx n = B.n;
      evaluate(f, &B, w.local, shift, w.a);
      if (!cholesky(n, w.a)) return 0;
      clear(n * n, B.g);
      FOR(i, n) {
        B.lambda[i] = B.g[i * n + i] = all(1);
        FOR(p, i) FOR(j, p + 1) B.g[i * n + j] -= w.a[i * n + p] * B.g[p * n + j];
        FOR(j, i + 1) B.g[i * n + j] /= w.a[i * n + i];
      }
    }
  }
  return 1;
}

/* Move X by step * dx and find its scaling against S = F(y) + shift * identity. Adds A*(X) to `out`, and <X, S> and
   <X, identity> to `sums`. Returns 0 if rounding has cost a matrix its definiteness; X is semidefinite even then. */
idx advance(const Family *f, idx first, idx last, real *space, const double *y, double shift, double step,
            double *out, double *sums) {
  Scratch w = divide(f, space);
  real *local_y = w.rest, *work = w.rest + f->width + 1;
  idx definite = 1;
  BATCHES {
    real gap = all(0), trace = all(0);
    gather(f, batch, y, local_y);
    clear(f->width + 1, w.local);
    BLOCKS(B) {
      idx n = B.n;
      if (!factor_after_step(&B, B.dx, step, w.a)) definite = 0, factor_after_step(&B, B.dx, 0, w.a);
      FOR(i, n) clear(n - i - 1, w.a + i * n + i + 1);
      multiply_tn(n, n, w.a, B.g, w.b, 0);
      memcpy(B.g, w.b, n * n * sizeof(real));
      evaluate(f, &B, local_y, shift, w.a);
      to_scaled(&B, w.a, w.b);
      FOR(i, n) gap += w.a[i * n + i];
      if (!diagonalize(n, w.a, B.g, B.lambda, work)) {
        definite = 0;
        FOR(i, n) B.lambda[i] = all(1);
      }
      FOR(i, n) {
        B.lambda[i] = root(B.lambda[i]);
        real factor = 1 / root(B.lambda[i]);
        FOR(j, n) B.g[i * n + j] *= factor;
      }
      gram(&B, w.a, w.b);
      FOR(i, n) trace += B.identity * w.a[i * n + i];
      FOR(i, f->width + 1) w.local[i] += inner(&B, i, w.a);
    }
    scatter(f, batch, w.local, out);
    LIVE_LANES(l) sums[0] += LANE(gap, l), sums[1] += LANE(trace, l);
  }
  return definite;
}

/* Start a direction towards X S = target * I: ds = 0, and dx solves the linearized equation, in which the present
   direction's second-order term enters with `weight`. */
idx aim(const Family *f, idx first, idx last, real *space, double target, double weight) {
  Scratch w = divide(f, space);
  BATCHES BLOCKS(B) {
    idx n = B.n;
    if (weight != 0) {
      multiply_nt(n, B.dx, B.ds, w.a, 0);
      FOR(i, n) FOR(j, i + 1) B.dx[i * n + j] = -weight * (w.a[i * n + j] + w.a[j * n + i]) / (B.lambda[i] + B.lambda[j]);
      mirror(n, B.dx);
    } else
      clear(n * n, B.dx);
    FOR(i, n) B.dx[i * n + i] += target / B.lambda[i] - B.lambda[i];
    clear(n * n, B.ds);
  }
  return 1;
}

/* Add F(dy) + shift * identity to the change of S, keeping dx + ds as it is. */
idx push(const Family *f, idx first, idx last, real *space, const double *dy, double shift) {
  Scratch w = divide(f, space);
  BATCHES {
    gather(f, batch, dy, w.local);
    BLOCKS(B) {
      evaluate(f, &B, w.local, shift, w.a);
      to_scaled(&B, w.a, w.b);
      mirror(B.n, w.a);
      FOR(i, B.n * B.n) B.ds[i] += w.a[i], B.dx[i] -= w.a[i];
    }
  }
  return 1;
}

/* Add A* of the change of X to `out`. */
idx pull(const Family *f, idx first, idx last, real *space, double *out) {
  Scratch w = divide(f, space);
  BATCHES {
    clear(f->width + 1, w.local);
    BLOCKS(B) {
      multiply_tn(B.n, B.n, B.dx, B.g, w.b, 0);
      multiply_tn(B.n, B.n, w.b, B.g, w.a, 1);
      FOR(i, f->width + 1) w.local[i] += inner(&B, i, w.a);
    }
    scatter(f, batch, w.local, out);
  }
  return 1;
}

/* The first rung, from `rung` on, whose step keeps the matrix definite. Most blocks pass at once. */
static idx descend(const Block *B, const real *change, const double *ladder, idx rungs, idx rung, real *work) {
  idx failed = rung - 1;
  for (idx stride = 1; rung < rungs - 1 && !factor_after_step(B, change, ladder[rung], work); stride *= 4)
    failed = rung, rung = MIN(rung + stride, rungs - 1);
  while (rung - failed > 1) {
    idx middle = (rung + failed) / 2;
    if (factor_after_step(B, change, ladder[middle], work)) rung = middle;
    else failed = middle;
  }
  return rung;
}

/* Raise reached[0] and reached[1] to the rungs of a falling ladder of steps that keep S and X definite. A common
   ladder makes the steps independent of how the blocks are divided. Adds <lambda, ds>, <lambda, dx> and <dx, ds>. */
idx limit_steps(const Family *f, idx first, idx last, real *space, const double *ladder, idx rungs, idx *reached,
                double *sums) {
  Scratch w = divide(f, space);
  BATCHES {
    real slack = all(0), dual = all(0), both = all(0);
    BLOCKS(B) {
      reached[0] = descend(&B, B.ds, ladder, rungs, reached[0], w.a);
      reached[1] = descend(&B, B.dx, ladder, rungs, reached[1], w.a);
      FOR(i, B.n) slack += B.lambda[i] * B.ds[i * B.n + i], dual += B.lambda[i] * B.dx[i * B.n + i];
      FOR(i, B.n * B.n) both += B.dx[i] * B.ds[i];
    }
    LIVE_LANES(l) sums[0] += LANE(slack, l), sums[1] += LANE(dual, l), sums[2] += LANE(both, l);
  }
  return 1;
}

/* Add <F_j, W F_i W> to row[j] for j <= i. Only the rows of W that F_i touches take part. */
static void schur_row(const Block *B, idx i, const real *W, Scratch w, idx *place, real *row) {
  idx n = B->n, depth = 0;
  for (idx e = B->start[i]; e < B->start[i + 1]; e++)
    FOR(side, 2) {
      idx to = side ? B->row[e] : B->column[e], from = side ? B->column[e] : B->row[e];
      real value = B->value[e];
      if (place[to] < 0) {
        place[to] = depth++;
        real *copy = w.a + place[to] * n, *sum = w.b + place[to] * n;
        FOR(j, n) copy[j] = W[to * n + j], sum[j] = value * W[from * n + j];
      } else {
        real *sum = w.b + place[to] * n;
        FOR(j, n) sum[j] += value * W[from * n + j];
      }
    }
  for (idx e = B->start[i]; e < B->start[i + 1]; e++) place[B->row[e]] = place[B->column[e]] = -1;
  if (depth == 0) return;
  if (B->start[i + 1] * (LANES > 1 ? 6 : 24) > n * n) {
    multiply_tn(n, depth, w.a, w.b, w.c, 1);
    FOR(j, i + 1) row[j] += inner(B, j, w.c);
    return;
  }
  FOR(j, i + 1) for (idx e = B->start[j]; e < B->start[j + 1]; e++) {
    real entry = all(0);
    FOR(p, depth) entry += w.a[p * n + B->row[e]] * w.b[p * n + B->column[e]];
    row[j] += 2 * B->value[e] * entry;
  }
}

/* Each member's piece of the Schur matrix, as its lower triangle packed by rows. Adds the diagonal to `diagonal`. */
idx schur(const Family *f, idx first, idx last, real *space, double *pieces, const idx *piece_at, double *diagonal) {
  Scratch w = divide(f, space);
  idx *place = (idx *)w.rest;
  real *local_diagonal = w.rest + f->largest, *scalings = local_diagonal + f->width + 1, *W;
  FOR(i, f->largest) place[i] = -1;
  local_diagonal[f->width] = all(0);
  BATCHES {
    W = scalings;
    BLOCKS(B) multiply_tn(B.n, B.n, B.g, B.g, W, 1), mirror(B.n, W), W += B.n * B.n;
    FOR(i, f->width) {
      clear(i + 1, w.local);
      W = scalings;
      BLOCKS(B) schur_row(&B, i, W, w, place, w.local), W += B.n * B.n;
      local_diagonal[i] = w.local[i];
      LIVE_LANES(l) {
        double *row = pieces + piece_at[batch * LANES + l] + i * (i + 1) / 2;
        FOR(j, i + 1) row[j] = LANE(w.local[j], l);
      }
    }
    scatter(f, batch, local_diagonal, diagonal);
  }
  return 1;
}
