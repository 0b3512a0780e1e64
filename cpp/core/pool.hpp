// Checks the runs' estimates, and pools them in information form.
#pragma once

#include <cstddef>

namespace lhmrpf {

struct Estimates {
  const double* effects;      // (runs, nodes, levels); NaN where a run lacks a level
  const double* covariances;  // (runs, nodes, levels, levels)
  size_t runs, nodes;
  int levels;
  size_t first_node;  // the number by which errors name node 0
};

struct Pooled {
  double* precision;    // (nodes, levels, levels)
  double* information;  // (nodes, levels)
  double* mean;         // (nodes, levels): inverse(precision) * information
  double* variance;     // (nodes, levels): the diagonal of inverse(precision)
};

// Throws std::invalid_argument, naming the node, for anything that is not a valid estimate.
void pool(const Estimates& estimates, const Pooled& pooled);

}  // namespace lhmrpf
