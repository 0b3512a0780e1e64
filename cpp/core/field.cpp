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
  const int p = levels;
  const size_t rows = fixed_size(p), lanes = layout.lanes;
  const double centre = scale.centre, unit = scale.unit;
  fixed.with_data([&](auto* all) {
    // Lanes that hold no node are updated like the rest, so they get a harmless problem.
    for (size_t position = 0; position < layout.positions(); ++position) {
      if (layout.node_at[position] != Layout::kNone) continue;
      for (int i = 0; i < p; ++i) all[layout.index(position, rows, pair_count(i + 1) + i)] = 1;
      all[layout.index(position, rows, constant_row(p, kAnchor))] = 1;
    }
    layout.each_node(precision, p * p, [&](size_t node, size_t position) {
      auto* own = all + layout.index(position, rows, 0);
      for (int i = 0, entry = 0; i < p; ++i) {
        const double* row = precision + (node * p + i) * p;
        double sum = 0;
        for (int j = 0; j < p; ++j) sum += row[j];
        for (int j = 0; j <= i; ++j) own[entry++ * lanes] = row[j] * unit * unit;
        own[(pair_count(p + 1) + i) * lanes] = (information[node * p + i] - sum * centre) * unit;
      }
      own[constant_row(p, kDegree) * lanes] = layout.degree[node];
      own[constant_row(p, kAnchor) * lanes] = 1.0 / layout.component_size[node];
      own[constant_row(p, kIsNode) * lanes] = 1;
    });
  });
  origins.with_data([&](auto* all) {
    layout.each_node([&](size_t node, size_t position) { all[position] = -(offsets[node] + centre) / unit; });
  });
  kernel.prepare(p, layout.blocks(), fixed.data());
}

}  // namespace lhmrpf
