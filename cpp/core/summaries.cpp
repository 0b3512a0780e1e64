#include "core/summaries.hpp"

#include <algorithm>
#include <stdexcept>

namespace lhmrpf {

Summaries::Summaries(const Field& field, const std::vector<std::vector<int>>& groups)
    : field_(field),
      groupings_(static_cast<int>(groups.size())),
      tallies_(field.layout.positions() * tally_rows(field.levels, groupings_).size),
      moments_(field.layout.positions() * 2 * field.levels) {
  for (const std::vector<int>& group : groups) {
    if (static_cast<int>(group.size()) != field.levels)
      throw std::invalid_argument("A grouping must list every level.");
    for (int i = 0; i < field.levels; ++i) {
      for (int j = 0; j < i; ++j) mixes_.push_back(group[i] >= 0 && group[j] >= 0 && group[i] != group[j]);
    }
  }
}

void Summaries::attach(Sweep& sweep) {
  sweep.tallies = tallies_.data();
  sweep.moments = moments_.data();
  sweep.origins = field_.origins.data();
  sweep.groupings = groupings_;
  sweep.mixes = mixes_.data();
}

void Summaries::clear() {
  std::fill(tallies_.begin(), tallies_.end(), 0);
  std::fill(moments_.begin(), moments_.end(), 0);
}

void Summaries::add_to(const Totals& totals) const {
  const Layout& layout = field_.layout;
  const int p = field_.levels;
  const double unit = field_.scale.unit;
  const TallyRows rows = tally_rows(p, groupings_);
  layout.each_node([&](size_t node, size_t position) {
    double* separated = totals.separated + node * pair_count(p);
    const int32_t* counts = &tallies_[layout.index(position, rows.size, 0)];
    const double* moments = &moments_[layout.index(position, 2 * p, 0)];
    const auto count = [&](int row) { return counts[row * layout.lanes]; };
    totals.blocks[node] += count(rows.blocks);
    for (int i = 0; i < p; ++i) {
      for (int j = i + 1; j < p; ++j) *separated++ += count(rows.separated + pair_index(j, i));
      totals.alone[node * p + i] += count(rows.alone + i);
      totals.larger[node * p + i] += count(rows.larger + i);
      totals.sums[node * p + i] += moments[i * layout.lanes] * unit;
      totals.squares[node * p + i] += moments[(p + i) * layout.lanes] * unit * unit;
    }
    for (int g = 0; g < groupings_; ++g) totals.split[node * groupings_ + g] += count(rows.split + g);
  });
}

}  // namespace lhmrpf
