/* Recurrences on a forest in which every parent comes after its children. A root has the parent -1. */
#include "common.h"

idx sum_subtrees(idx n, const idx *parent, idx *values) {
  FOR(f, n) if (parent[f] >= 0) values[parent[f]] += values[f];
  return 0;
}

idx sum_ancestors(idx n, const idx *parent, idx *values) {
  for (idx f = n - 1; f >= 0; f--)
    if (parent[f] >= 0) values[f] += values[parent[f]];
  return 0;
}

/* Merge a front into its parent where the zeros that this stores cost less than passing on its update.
   Costs are in flops. into[f] becomes the front that holds f in the end. */
idx merge_fronts(idx n, const idx *parent, idx *pivots, const idx *border, const idx *sign, idx *into) {
  const double per_solve_entry = 200, per_update_entry = 25, per_front = 5000;
  FOR(f, n) {
    idx p = parent[f];
    into[f] = f;
    if (p < 0 || sign[p] != sign[f]) continue;
    double height = pivots[p] + border[p], zeros = pivots[f] * (height - border[f]);
    if (zeros * (2 * height + per_solve_entry) < per_update_entry * border[f] * border[f] + per_front)
      into[f] = p, pivots[p] += pivots[f];
  }
  for (idx f = n - 1; f >= 0; f--) into[f] = into[into[f]];
  return 0;
}
