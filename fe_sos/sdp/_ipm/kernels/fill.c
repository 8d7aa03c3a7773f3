/* Order one region of a weighted graph greedily. A node's score is the fill that its elimination causes, over the root
   of its weight: a heavy node settles more unknowns at once. */
#include "common.h"

typedef uint64_t word;

/* The nodes below `inner` are to be eliminated, and the others surround them. A row of `sets` holds a node and its
   neighbours. Nodes with equal rows are joined: their weights add, and `next` chains them. */
typedef struct {
  idx inner, words, *next;
  word *sets;
  double *weight, *score;
} Region;

#define ROW(i) (r->sets + (i) * r->words)
#define BIT(i) ((word)1 << (i) % 64)
#define MEMBERS(i, at, bits) \
  FOR(at, r->words) for (word rest = (bits), i; rest && (i = 64 * at + __builtin_ctzll(rest), 1); rest &= rest - 1)

static void rate(const Region *r, idx node) {
  double fill = 0;
  MEMBERS(j, a, ROW(node)[a]) {
    double apart = 0;
    for (idx b = 0; b <= a; b++)
      for (word bits = ROW(node)[b] & ~ROW(j)[b] & (b < a ? ~(word)0 : BIT(j) - 1); bits; bits &= bits - 1)
        apart += r->weight[64 * b + __builtin_ctzll(bits)];
    fill += r->weight[j] * apart;
  }
  r->score[node] = fill / sqrt(r->weight[node]);
}

static void detach(const Region *r, idx node) {
  MEMBERS(j, a, ROW(node)[a]) if ((idx)j != node) ROW(j)[node / 64] &= ~BIT(node);
  r->score[node] = INFINITY;
}

static void join_equals(const Region *r, idx count, const idx *list) {
  FOR(a, count) FOR(b, a) {
    idx i = list[a], j = list[b];
    if (!r->weight[j] || (i < r->inner) != (j < r->inner) || memcmp(ROW(i), ROW(j), r->words * sizeof(word))) continue;
    detach(r, i);
    r->weight[j] += r->weight[i], r->weight[i] = 0;
    while (r->next[j] >= 0) j = r->next[j];
    r->next[j] = i;
    break;
  }
}

/* Returns the flops. `list` has room for all nodes, and `once` and `twice` for a row. */
static double eliminate(const Region *r, idx node, idx *list, word *once, word *twice) {
  double pivots = r->weight[node], border = 0;
  idx count = 0, fills = r->score[node] > 0;
  detach(r, node);
  ROW(node)[node / 64] &= ~BIT(node);
  FOR(a, r->words) once[a] = 0, twice[a] = ROW(node)[a];
  MEMBERS(j, a, ROW(node)[a]) {
    list[count++] = j, border += r->weight[j];
    FOR(b, r->words) ROW(j)[b] |= ROW(node)[b], twice[b] |= fills ? once[b] & ROW(j)[b] : 0, once[b] |= ROW(j)[b];
  }
  join_equals(r, count, list);
  /* Only the neighbours, and the nodes beside two of them, have a new score. */
  MEMBERS(j, a, twice[a]) if ((idx)j < r->inner && r->weight[j]) rate(r, j);
  return pivots * (pivots * pivots / 3 + pivots * border + border * border);
}

/* Write the first `inner` of the `count` nodes to `order`, and the flops to `flops`. The graph's rows are compressed.
   `local` is -1 for every node of the graph, before and after. Returns 0 if memory ran out or `stop` said so. */
idx order_region(idx inner, idx count, const idx *nodes, const idx *start, const idx *neighbours, const idx *weights,
                 idx *local, idx *order, double *flops, int (*stop)(void)) {
  idx words = (count + 63) / 64, *next = malloc(2 * count * sizeof(idx));
  word *sets = calloc((count + 2) * words, sizeof(word));
  double *weight = malloc(2 * count * sizeof(double));
  if (!next || !sets || !weight) return free(next), free(sets), free(weight), 0;
  const Region *r = &(Region){inner, words, next, sets, weight, weight + count};
  FOR(i, count) local[nodes[i]] = i, weight[i] = weights[nodes[i]], next[i] = -1, ROW(i)[i / 64] = BIT(i);
  FOR(i, count) for (idx e = start[nodes[i]]; e < start[nodes[i] + 1]; e++) {
    idx j = local[neighbours[e]];
    if (j >= 0) ROW(i)[j / 64] |= BIT(j);
  }
  FOR(i, count) local[nodes[i]] = -1;
  FOR(i, inner) rate(r, i);
  *flops = 0;
  for (idx done = 0, steps = 1; done < inner; steps++) {
    if (steps % 32 == 0 && stop()) return free(next), free(sets), free(weight), 0;
    idx best = 0;
    double least = INFINITY;
    FOR(i, inner) if (r->score[i] < least) least = r->score[best = i];
    *flops += eliminate(r, best, next + count, ROW(count), ROW(count + 1));
    for (; best >= 0; best = next[best]) order[done++] = nodes[best];
  }
  return free(next), free(sets), free(weight), 1;
}
