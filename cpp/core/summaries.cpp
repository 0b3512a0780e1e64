#include "core/summaries.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace lhmrpf {
namespace {

struct Kind {
  Tally tally;
  const char* name;
  int width;
  double unit;  // what one count, or one stored unit, is worth
  bool counted;
};

std::vector<Kind> kinds(int p, int groupings, double unit, bool averaged) {
  return {
      {kSeparation, "separation", pair_count(p), averaged ? 1.0 / kCertainty : 1.0, true},
      {kCardinality, "cardinality", 1, 1, true},
      {kUniqueness, "uniqueness", p, 1, true},
      {kDominance, "dominance", p, 1, true},  // over all the other levels
      {kSplit, "split", groupings, 1, true},
      {kEffects, "effects", p, unit, false},  // less the field's centre, as are the squares
      {kSquares, "squares", p, unit * unit, false},
  };
}

Tally tally_named(const std::string& name) {
  for (const Kind& kind : kinds(2, 0, 1, false)) {
    if (name == kind.name) return kind.tally;
  }
  throw std::invalid_argument("There is no tally named '" + name + "'.");
}

template <class T>
void add_in_node_order(const Layout& layout, const Buffer<T>& total, size_t width, double unit, double* out) {
  if (total.empty()) return;
  layout.each_node([&](size_t node, size_t position) {
    const T* from = &total[layout.index(position, width, 0)];
    for (size_t row = 0; row < width; ++row) out[node * width + row] += unit * from[row * layout.lanes];
  });
}

}  // namespace

std::vector<std::string> tally_names() {
  std::vector<std::string> names;
  for (const Kind& kind : kinds(2, 0, 1, false)) names.emplace_back(kind.name);
  return names;
}

Summaries::Summaries(const Field& field, const Wanted& wanted) : field_(field), averaged_(wanted.averaged) {
  for (const std::vector<int>& group : wanted.groups) {
    if (static_cast<int>(group.size()) != field.levels)
      throw std::invalid_argument("A grouping must list every level.");
    for (int i = 0; i < field.levels; ++i) {
      for (int j = 0; j < i; ++j) mixes_.push_back(group[i] >= 0 && group[j] >= 0 && group[i] != group[j]);
    }
  }
  for (const std::string& name : wanted.tallies) totals_[tally_named(name)].wanted = true;
  for (const Kind& kind : kinds(field.levels, static_cast<int>(wanted.groups.size()), field.scale.unit, averaged_)) {
    Total& total = totals_[kind.tally];
    if (!total.wanted) continue;
    total.width = kind.width;
    total.unit = kind.unit;
    const size_t size = field.layout.positions() * kind.width;
    kind.counted ? total.counts.resize(size) : total.sums.resize(size);
  }
}

void Summaries::attach(Sweep& sweep) {
  for (int tally = 0; tally < kTallies; ++tally) {
    Total& total = totals_[tally];
    sweep.totals[tally] = {total.width, total.counts.empty() ? nullptr : total.counts.data(), total.sums.data()};
  }
  sweep.averaged = averaged_;
  sweep.origins = field_.origins.data();
  sweep.mixes = mixes_.data();
}

void Summaries::count_draw() {
  if (!averaged_ || ++draws_in_counts_ < static_cast<int>(UINT32_MAX / kCertainty)) return;
  Total& total = totals_[kSeparation];
  total.sums.resize(total.counts.size());
  for (size_t k = 0; k < total.counts.size(); ++k) total.sums[k] += std::exchange(total.counts[k], 0);
  draws_in_counts_ = 0;
}

void Summaries::clear() {
  for (Total& total : totals_) {
    std::fill(total.counts.begin(), total.counts.end(), 0);
    std::fill(total.sums.begin(), total.sums.end(), 0);
  }
  draws_in_counts_ = 0;
}

Tally Summaries::find(const std::string& name) const {
  const Tally tally = tally_named(name);
  if (!totals_[tally].wanted) throw std::invalid_argument("This chain does not tally '" + name + "'.");
  return tally;
}

void Summaries::add_to(const std::string& name, double* out) const {
  const Total& total = totals_[find(name)];
  add_in_node_order(field_.layout, total.counts, total.width, total.unit, out);
  add_in_node_order(field_.layout, total.sums, total.width, total.unit, out);
}

}  // namespace lhmrpf
