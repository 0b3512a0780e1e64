#include "core/summaries.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace lhmrpf {
namespace {

// Averaged counts start this far above zero, so that they stay in range for so many draws whatever is added.
constexpr int kDrawsInCounts = UINT32_MAX / kCertainty / 3;
constexpr uint32_t kAveragedZero = uint32_t{kDrawsInCounts} * kCertainty;

struct Kind {
  Tally tally;
  const char* name;
  int width;
  double unit;  // what one count, or one stored unit, is worth
  bool counted;
};

std::vector<Kind> kinds(int p, int patterns, double unit, bool averaged) {
  return {
      {kSeparation, "separation", pair_count(p), averaged ? 1.0 / kCertainty : 1.0, true},
      {kCardinality, "cardinality", 1, 1, true},
      {kUniqueness, "uniqueness", p, 1, true},
      {kDominance, "dominance", p, 1, true},  // over all the other levels
      {kSplit, "split", patterns, 1, true},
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
void add_in_node_order(const Layout& layout, const Buffer<T>& total, size_t width, double zero, double unit,
                       double* out) {
  if (total.empty()) return;
  layout.each_node(out, width, [&](size_t node, size_t position) {
    const T* from = &total[layout.index(position, width, 0)];
    for (size_t row = 0; row < width; ++row) out[node * width + row] += unit * (from[row * layout.lanes] - zero);
  });
}

}  // namespace

std::vector<std::string> tally_names() {
  std::vector<std::string> names;
  for (const Kind& kind : kinds(2, 0, 1, false)) names.emplace_back(kind.name);
  return names;
}

Summaries::Summaries(const Field& field, const Wanted& wanted) : field_(field), averaged_(wanted.averaged) {
  for (const std::vector<int>& pattern : wanted.patterns) {
    if (static_cast<int>(pattern.size()) != pair_count(field.levels))
      throw std::invalid_argument("A pattern must list every pair.");
    for (const int demand : pattern) {
      if (demand < 0 || demand > 2) throw std::invalid_argument("A pattern asks 0, 1 or 2 of each pair.");
      patterns_.push_back(static_cast<Demand>(demand));
    }
  }
  for (const std::string& name : wanted.tallies) totals_[tally_named(name)].wanted = true;
  for (const Kind& kind : kinds(field.levels, static_cast<int>(wanted.patterns.size()), field.scale.unit, averaged_)) {
    Total& total = totals_[kind.tally];
    if (!total.wanted) continue;
    total.width = kind.width;
    total.unit = kind.unit;
    const size_t size = field.layout.positions() * kind.width;
    if (averaged_ && kind.tally == kSeparation) total.zero = kAveragedZero;
    kind.counted ? total.counts.assign(size, total.zero) : total.sums.resize(size);
  }
}

void Summaries::attach(Sweep& sweep) {
  for (int tally = 0; tally < kTallies; ++tally) {
    Total& total = totals_[tally];
    sweep.totals[tally] = {total.width, total.counts.empty() ? nullptr : total.counts.data(), total.sums.data()};
  }
  sweep.averaged = averaged_;
  sweep.origins = field_.origins.data();
  sweep.patterns = patterns_.data();
}

void Summaries::count_draw() {
  if (!averaged_ || ++draws_in_counts_ < kDrawsInCounts) return;
  Total& total = totals_[kSeparation];
  total.sums.resize(total.counts.size());
  for (size_t k = 0; k < total.counts.size(); ++k) {
    total.sums[k] += std::exchange(total.counts[k], total.zero) - static_cast<double>(total.zero);
  }
  draws_in_counts_ = 0;
}

void Summaries::clear() {
  for (Total& total : totals_) {
    std::fill(total.counts.begin(), total.counts.end(), total.zero);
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
  add_in_node_order(field_.layout, total.counts, total.width, total.zero, total.unit, out);
  add_in_node_order(field_.layout, total.sums, total.width, 0, total.unit, out);
}

}  // namespace lhmrpf
