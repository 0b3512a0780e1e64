// The data and the graph, packed for one kernel. It never changes, so any number of chains can share it.
#pragma once

#include "core/kernel.hpp"
#include "core/layout.hpp"

namespace lhmrpf {

// Effects are stored as (effect - centre) / unit, which leaves the posterior as it is and keeps floats in range.
struct Scale {
  double centre, unit;
};

struct Field {
  // precision: (nodes, levels, levels); information: (nodes, levels). offsets: (nodes), what the caller has taken
  // from all of a node's effects beforehand; it matters only in judging which effect is the larger in size.
  Field(const Kernel& kernel, size_t nodes, int levels, const double* precision, const double* information,
        const double* offsets, const int32_t* edges, size_t edge_count, Scale scale);

  Kernel kernel;
  int levels;
  Scale scale;
  Layout layout;
  Reals fixed, origins;
};

}  // namespace lhmrpf
