#include "core/summaries.hpp"

#include <stdexcept>

namespace lhmrpf {

Summaries::Summaries(const Field& field, const std::vector<std::vector<int>>& groups)
    : field_(field), groupings_(static_cast<int>(groups.size())) {
  for (const std::vector<int>& group : groups) {
    if (static_cast<int>(group.size()) != field.levels)
      throw std::invalid_argument("A grouping must list every level.");
    for (int i = 0; i < field.levels; ++i) {
      for (int j = 0; j < i; ++j) mixes_.push_back(group[i] >= 0 && group[j] >= 0 && group[i] != group[j]);
    }
  }
}

void Summaries::attach(Sweep& sweep) {
  tallies_.resize(field_.layout.positions() * tally_rows(field_.levels, groupings_).size);
  moments_.resize(field_.layout.positions() * 2 * field_.levels);
  sweep.tallies = tallies_.data();
  sweep.moments = moments_.data();
  sweep.origin = -field_.scale.centre / field_.scale.unit;
  sweep.groupings = groupings_;
  sweep.mixes = mixes_.data();
}

void Summaries::clear() {
  tallies_.clear();
  moments_.clear();
}

void Summaries::add_to(const Totals& totals) const {
  if (tallies_.empty()) return;
  const Layout& layout = field_.layout;
  const int p = field_.levels;
  const double unit = field_.scale.unit;
  const TallyRows rows = tally_rows(p, groupings_);
  double* separated = totals.separated;
  for (size_t node = 0; node < layout.nodes; ++node) {
    const size_t position = layout.position[node];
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
  }
}

}  // namespace lhmrpf
