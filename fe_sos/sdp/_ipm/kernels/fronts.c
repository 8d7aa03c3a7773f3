/* Multifrontal Cholesky factorization of a sum of small dense pieces. _fronts.py explains the layout. */
#include "common.h"

static int ascending(const void *a, const void *b) { return *(const int32_t *)a - *(const int32_t *)b; }

/* Most borders are short, and for those qsort's calls cost more than the comparisons that it saves. */
static void sort(int32_t *values, idx count) {
  if (count > 64) qsort(values, count, sizeof(int32_t), ascending);
  else FOR(i, count) {
    int32_t value = values[i];
    idx j = i;
    for (; j && values[j - 1] > value; j--) values[j] = values[j - 1];
    values[j] = value;
  }
}

/* Eliminate the unknowns first[f] <= i < first[f + 1] together, front by front. A piece belongs to the front of its
   least unknown. Finds each front's parent (or -1) and its border, the later unknowns that it couples, ascending.
   Returns the borders, for `release`, or NULL if memory ran out. */
int32_t *find_borders(idx fronts, const idx *first, const idx *front_of, const idx *piece_start, const idx *piece_at,
                      const idx *piece_width, const int32_t *unknowns, idx *parent, idx *border_start) {
  idx size = first[fronts], capacity = 4 * size + 16, used = 0;
  int32_t *borders = malloc(capacity * sizeof(int32_t));
  idx *seen = malloc((size + 2 * fronts + 1) * sizeof(idx));
  if (!borders || !seen) return free(borders), free(seen), NULL;
  idx *child = seen + size, *sibling = child + fronts;
  FOR(i, size + 2 * fronts) seen[i] = -1;
  border_start[0] = 0;
  FOR(f, fronts) {
    if (used + size > capacity) {
      int32_t *grown = realloc(borders, (capacity *= 2) * sizeof(int32_t));
      if (!grown) return free(borders), free(seen), NULL;
      borders = grown;
    }
#define INCLUDE(i) if ((i) >= first[f + 1] && seen[i] != f) seen[i] = f, borders[used++] = (i)
    for (idx p = piece_start[f]; p < piece_start[f + 1]; p++) FOR(k, piece_width[p]) INCLUDE(unknowns[piece_at[p] + k]);
    for (idx c = child[f]; c >= 0; c = sibling[c])
      for (idx k = border_start[c]; k < border_start[c + 1]; k++) INCLUDE(borders[k]);
    border_start[f + 1] = used;
    sort(borders + border_start[f], used - border_start[f]);
    parent[f] = used > border_start[f] ? front_of[borders[border_start[f]]] : -1;
    if (parent[f] >= 0) sibling[f] = child[parent[f]], child[parent[f]] = f;
  }
  free(seen);
  return borders;
}

void release(void *memory) { free(memory); }

/* Front f has a panel (its pivots' columns of the factor) and an update (the Schur complement on its border). Both
   are column-major lower triangles, with their rows padded to whole vectors. */
typedef struct {
  const idx *first, *border_start, *child_start, *children, *piece_start, *piece_at, *piece_width, *value_at;
  const idx *panel_at, *update_at, *sign;
  const int32_t *borders, *unknowns;
  double *panels, *updates;
} Fronts;

typedef struct {
  idx pivots, border, height, update_height;
  const int32_t *rows;
  double *panel, *update;
} Front;

INLINE idx padded(idx n) { return (n + WIDTH - 1) / WIDTH * WIDTH; }

INLINE Front front_at(const Fronts *t, idx f) {
  idx pivots = t->first[f + 1] - t->first[f], border = t->border_start[f + 1] - t->border_start[f];
  return (Front){pivots, border, padded(pivots + border), padded(border), t->borders + t->border_start[f],
                 t->panels + t->panel_at[f], t->updates + t->update_at[f]};
}

INLINE void update_tile(const idx vectors, const idx columns, idx depth, double factor, const double *a,
                        const double *b, idx lda, double *c, idx ldc) {
  vector sum[4][4];
  UNROLL FOR(p, vectors) UNROLL FOR(q, columns) sum[p][q] = (vector){0};
  for (idx k = 0; k < depth; k++, a += lda, b += lda)
    UNROLL FOR(p, vectors) UNROLL FOR(q, columns) sum[p][q] += ((const vector *)a)[p] * b[q];
  UNROLL FOR(p, vectors) UNROLL FOR(q, columns) ((vector *)(c + q * ldc))[p] += factor * sum[p][q];
}

INLINE void update_columns(const idx columns, idx j, idx rows, idx depth, double factor, const double *a, idx lda,
                           double *c, idx ldc) {
  const idx most = WIDTH == 8 ? 4 : 2;
  idx i = j / WIDTH * WIDTH;
#define TILE(vectors) update_tile(vectors, columns, depth, factor, a + i, a + j, lda, c + j * ldc + i, ldc)
  for (; i + (most - 1) * WIDTH < rows; i += most * WIDTH) TILE(most);
  if (i + 2 * WIDTH < rows) TILE(3);
  else if (i + WIDTH < rows) TILE(2);
  else if (i < rows) TILE(1);
}

/* c[i, j] += factor * a[i, :depth] . a[j, :depth] for from <= j < to and j <= i < rows. May overwrite the padding
   and the upper triangle. BLAS repays the copies that it makes only on large matrices. */
static void add_outer(idx from, idx to, idx rows, idx depth, double factor, const double *a, idx lda, double *c,
                      idx ldc) {
  if (to - from > 12 && (rows - from) * depth > 5000) {
    fint n = to - from, below = rows - to, k = depth, la = lda, lc = ldc;
    double one = 1;
    lent_dsyrk("L", "N", &n, &k, &factor, a + from, &la, &one, c + from * ldc + from, &lc);
    if (below) lent_dgemm("N", "T", &below, &n, &k, &factor, a + to, &la, a + from, &la, &one, c + from * ldc + to, &lc);
    return;
  }
  idx j = from;
  for (; j + 4 <= to; j += 4) update_columns(4, j, rows, depth, factor, a, lda, c, ldc);
  for (; j + 2 <= to; j += 2) update_columns(2, j, rows, depth, factor, a, lda, c, ldc);
  if (j < to) update_columns(1, j, rows, depth, factor, a, lda, c, ldc);
}

/* Factor the panel's columns from <= j < to. A pivot below `least` times its scale is lost to rounding, and becomes
   `substitute` times its scale. Returns how many did. */
static idx factor_columns(const Front *F, idx from, idx to, const double *scale, double least, double substitute) {
  idx rows = F->pivots + F->border, lost = 0;
  if (to - from > 4) {
    idx middle = from + ((to - from) / 2 + 3) / 4 * 4;
    lost = factor_columns(F, from, middle, scale, least, substitute);
    add_outer(middle, to, rows, middle - from, -1, F->panel + from * F->height, F->height, F->panel, F->height);
    return lost + factor_columns(F, middle, to, scale, least, substitute);
  }
  for (idx j = from; j < to; j++) {
    double *column = F->panel + j * F->height, *done = F->panel + from * F->height;
    if (j > from) update_columns(1, j, rows, j - from, -1, done, F->height, F->panel, F->height);
    double pivot = column[j];
    if (!(pivot > least * scale[j])) pivot = MAX(substitute * scale[j], -pivot), lost++;
    double inverse = 1 / sqrt(pivot);
    for (idx i = j / WIDTH * WIDTH; i < rows; i += WIDTH) *(vector *)(column + i) *= inverse;
    for (idx i = j / WIDTH * WIDTH; i < j; i++) column[i] = 0;
    column[j] = inverse;
  }
  return lost;
}

/* Column j of the front, such that its row i is at [i]. */
INLINE double *column_of(const Front *F, idx j) {
  return j < F->pivots ? F->panel + j * F->height : F->update + (j - F->pivots) * F->update_height - F->pivots;
}

static void add_piece(const Front *F, idx width, const int32_t *unknowns, const double *values, const int32_t *place,
                      idx *work) {
  idx *row = work, *column = work + width;
  FOR(i, width) row[i] = place[unknowns[i]], column[i] = column_of(F, row[i]) - F->panel;
  FOR(i, width) {
    FOR(j, i + 1) {
      idx below = column[j] + row[i], beside = column[i] + row[j], is_below = -(idx)(row[i] >= row[j]);
      F->panel[(below & is_below) | (beside & ~is_below)] += values[j];
    }
    values += i + 1;
  }
}

/* Rows come in runs that are consecutive in the parent too, and these are added as vectors. */
static void add_child(const Front *F, const Front *child, const int32_t *place, idx *work) {
  idx n = child->border, *row = work, *run_end = work + n, runs = 0;
  FOR(i, n) row[i] = place[child->rows[i]];
  for (idx i = n - 1; i >= 0; i--)
    if (i + 1 < n && row[i + 1] == row[i] + 1) run_end[i] = run_end[i + 1];
    else run_end[i] = i + 1, runs++;
  FOR(j, n) {
    double *restrict to = column_of(F, row[j]);
    const double *restrict from = child->update + j * child->update_height;
    if (n < 12 * runs)
      for (idx i = j; i < n; i++) to[row[i]] += from[i];
    else
      for (idx i = j; i < n; i = run_end[i]) {
        double *restrict shifted = to + row[i] - i;
        for (idx k = i, end = run_end[i]; k < end; k++) shifted[k] += from[k];
      }
  }
}

static void assemble(const Fronts *t, idx f, const Front *F, int32_t *place, idx *work) {
  FOR(i, F->pivots) place[t->first[f] + i] = i;
  FOR(i, F->border) place[F->rows[i]] = F->pivots + i;
  FOR(j, F->pivots) memset(F->panel + j * F->height + j / WIDTH * WIDTH, 0, (F->height - j / WIDTH * WIDTH) * 8);
  FOR(j, F->border)
  memset(F->update + j * F->update_height + j / WIDTH * WIDTH, 0, (F->update_height - j / WIDTH * WIDTH) * 8);
  for (idx p = t->piece_start[f]; p < t->piece_start[f + 1]; p++)
    add_piece(F, t->piece_width[p], t->unknowns + t->piece_at[p], t->panels + t->value_at[p], place, work);
  for (idx c = t->child_start[f]; c < t->child_start[f + 1]; c++) {
    Front child = front_at(t, t->children[c]);
    add_child(F, &child, place, work);
  }
}

/* Factor the listed fronts, children first, as L diag(sign) L' with the reciprocals of L's diagonal. Each pivot is
   raised by `shift` times its scale. A front of sign zero is only assembled. Returns the number of lost pivots. */
idx factor(const Fronts *t, idx count, const idx *list, const double *scale, double shift, double least,
           double substitute, int32_t *place, idx *work) {
  idx lost = 0;
  FOR(k, count) {
    idx f = list[k];
    Front F = front_at(t, f);
    assemble(t, f, &F, place, work);
    if (t->sign[f] == 0) continue;
    if (t->sign[f] < 0) FOR(j, F.pivots) for (idx i = j; i < F.height; i++) F.panel[j * F.height + i] *= -1;
    FOR(j, F.pivots) F.panel[j * F.height + j] += shift * scale[t->first[f] + j];
    lost += factor_columns(&F, 0, F.pivots, scale + t->first[f], least, substitute);
    add_outer(0, F.border, F.border, F.pivots, -t->sign[f], F.panel + F.pivots, F.height, F.update, F.update_height);
  }
  return lost;
}

/* The triangular solves are bound by memory, so they stream four columns at a time. */
INLINE void forward_columns(const idx count, const Front *F, idx j, double *w) {
  const double *l = F->panel + j * F->height;
  double x[4];
  UNROLL FOR(q, count) {
    x[q] = w[j + q];
    UNROLL FOR(p, q) x[q] -= l[p * F->height + j + q] * x[p];
    x[q] *= l[q * F->height + j + q];
  }
  for (idx i = j / WIDTH * WIDTH; i < F->height; i += WIDTH) {
    if (i + WIDTH <= j + count) continue;
    vector sum = *(vector *)(w + i);
    UNROLL FOR(q, count) sum -= *(const vector *)(l + q * F->height + i) * x[q];
    *(vector *)(w + i) = sum;
  }
  UNROLL FOR(q, count) w[j + q] = x[q];
}

/* w is zero at the rows that are still unsolved, so whole vectors can be used. */
INLINE void backward_columns(const idx count, const Front *F, idx j, const double *rhs, double *w) {
  const double *l = F->panel + j * F->height;
  vector sum[4] = {0};
  for (idx i = (j + count) / WIDTH * WIDTH; i < F->height; i += WIDTH)
    UNROLL FOR(q, count) sum[q] += *(const vector *)(l + q * F->height + i) * *(vector *)(w + i);
  for (idx q = count - 1; q >= 0; q--) {
    double x = rhs[j + q];
    FOR(lane, WIDTH) x -= sum[q][lane];
    for (idx p = q + 1; p < count; p++) x -= l[q * F->height + j + p] * w[j + p];
    w[j + q] = x * l[q * F->height + j + q];
  }
}

idx forward(const Fronts *t, idx fronts, double *x, double *w) {
  FOR(f, fronts) {
    Front F = front_at(t, f);
    double *own = x + t->first[f];
    FOR(i, F.pivots) w[i] = own[i];
    for (idx i = F.pivots; i < F.height; i++) w[i] = 0;
    idx j = 0;
    for (; j + 4 <= F.pivots; j += 4) forward_columns(4, &F, j, w);
    for (; j < F.pivots; j++) forward_columns(1, &F, j, w);
    FOR(i, F.pivots) own[i] = t->sign[f] * w[i];
    FOR(i, F.border) x[F.rows[i]] += w[F.pivots + i];
  }
  return 0;
}

idx backward(const Fronts *t, idx fronts, double *x, double *w) {
  for (idx f = fronts - 1; f >= 0; f--) {
    Front F = front_at(t, f);
    double *own = x + t->first[f];
    FOR(i, F.height) w[i] = 0;
    FOR(i, F.border) w[F.pivots + i] = x[F.rows[i]];
    idx j = F.pivots;
    while (j % 4) backward_columns(1, &F, --j, own, w);
    while (j) backward_columns(4, &F, j -= 4, own, w);
    FOR(i, F.pivots) own[i] = w[i];
  }
  return 0;
}
