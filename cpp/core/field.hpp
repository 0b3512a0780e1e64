// The data and the graph, packed for one kernel. It never changes, so any number of chains can share it.
#pragma once

#include "core/kernel.hpp"
#include "core/layout.hpp"

namespace lhmrpf {

// Effects are stored as (effect - centre) / unit, which leaves the posterior as it is and keeps floats in range.
struct Scale {
  double centre, unit;
};

// A graph, laid out for one kernel and one number of levels. Any number of fields can share it.
struct Plan {
  Plan(const Kernel& kernel, int levels, size_t nodes, const int32_t* edges, size_t edge_count);

  Kernel kernel;
  int levels;
  Layout layout;
};

struct Field {
  // precision: (nodes, levels, levels); information: (nodes, levels). offsets: (nodes), what the caller has taken
  // from all of a node's effects beforehand; it matters only in judging which effect is the larger in size.
  Field(const Plan& plan, const double* precision, const double* information, const double* offsets, Scale scale);

  const Kernel& kernel;
  int levels;
  Scale scale;
  const Layout& layout;
  Reals fixed, origins;
};

}  // namespace lhmrpf
