#include "core/field.hpp"

#include <stdexcept>

namespace lhmrpf {
namespace {

int checked_levels(int levels) {
  if (levels < 2 || levels > kMaxLevels) throw std::invalid_argument("The model takes from 2 to 16 levels.");
  return levels;
}

}  // namespace

Plan::Plan(const Kernel& chosen, int p, size_t nodes, const int32_t* edges, size_t edge_count)
    : kernel(chosen),
      levels(checked_levels(p)),
      layout(nodes, edges, edge_count, kernel.lanes, record_size(p) / kOffsetUnit) {}

Field::Field(const Plan& plan, const double* precision, const double* information, const double* offsets,
             Scale data_scale)
    : kernel(plan.kernel),
      levels(plan.levels),
      scale(data_scale),
      layout(plan.layout),
      fixed(layout.positions() * fixed_size(levels), kernel.double_precision),
      origins(layout.positions(), kernel.double_precision) {
  const int p = levels, rows = fixed_size(p);
  const auto set = [&](size_t position, int row, double x) { fixed.set(layout.index(position, rows, row), x); };

  // Lanes that hold no node are updated like the rest, so they get a harmless problem.
  for (size_t position = 0; position < layout.positions(); ++position) {
    if (layout.node_at[position] != Layout::kNone) continue;
    for (int i = 0; i < p; ++i) set(position, pair_count(i + 1) + i, 1);
    set(position, constant_row(p, kAnchor), 1);
  }
  layout.each_node([&](size_t node, size_t position) {
    for (int i = 0; i < p; ++i) {
      const double* row = precision + (node * p + i) * p;
      double centred = information[node * p + i];
      for (int j = 0; j < p; ++j) centred -= row[j] * scale.centre;
      for (int j = 0; j <= i; ++j) set(position, pair_count(i + 1) + j, row[j] * scale.unit * scale.unit);
      set(position, pair_count(p + 1) + i, centred * scale.unit);
    }
    set(position, constant_row(p, kDegree), layout.degree[node]);
    set(position, constant_row(p, kAnchor), 1.0 / layout.component_size[node]);
    set(position, constant_row(p, kIsNode), 1);
    origins.set(position, -(offsets[node] + scale.centre) / scale.unit);
  });
  kernel.prepare(p, layout.blocks(), fixed.data());
}

}  // namespace lhmrpf
