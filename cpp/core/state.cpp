#include "core/state.hpp"

#include <algorithm>
#include <bitset>

namespace lhmrpf {

State::State(const Field& field, const int8_t* all_labels, const double* effects)
    : records((field.layout.positions() + 1) * record_size(field.levels), field.kernel.double_precision),
      leaders(field.layout.positions() * leader_words(field.levels)),
      field_(field) {
  const int p = field.levels;
  const double centre = field.scale.centre, per_unit = 1 / field.scale.unit;
  records.with_data([&](auto* all) {
    field.layout.each_node(effects, p, [&](size_t node, size_t position) {
      const int8_t* labels = all_labels + node * p;
      auto* record = all + position * record_size(p);
      uint32_t counters[counter_words(kMaxLevels)] = {};
      uint64_t code = 0;
      for (int i = 0; i < p; ++i) {
        uint64_t first = i;
        for (int j = i - 1; j >= 0; --j) {
          const uint32_t joined = labels[i] == labels[j], pair = pair_index(i, j);
          counters[pair / kCountersPerWord] |= joined << pair % kCountersPerWord * kCounterBits;
          first = joined ? j : first;
        }
        code |= first << i * kLeaderBits;
        record[i] = (effects[node * p + first] - centre) * per_unit;
      }
      std::copy_n(counters, counter_words(p), record + p);
      for (int word = 0; word < leader_words(p); ++word) {
        leaders[field.layout.index(position, leader_words(p), word)] = static_cast<int32_t>(code >> 32 * word);
      }
    });
  });
}

int State::leader(size_t position, int level) const {
  const int32_t word = leaders[field_.layout.index(position, leader_words(field_.levels), level / kLeadersPerWord)];
  return word >> level % kLeadersPerWord * kLeaderBits & ((1 << kLeaderBits) - 1);
}

// visit(position, position), once for each edge.
template <class F>
void State::each_edge(F visit) const {
  const Layout& layout = field_.layout;
  const uint32_t stride = layout.stride;
  for (size_t block = 0; block < layout.blocks(); ++block) {
    const size_t first = block * layout.lanes;
    for (size_t slot = layout.first_slot[block]; slot < layout.first_slot[block + 1]; ++slot) {
      for (size_t lane = 0; lane < layout.lanes; ++lane) {
        const uint32_t offset = layout.neighbours[slot * layout.lanes + lane];
        if (offset < first * stride) visit(first + lane, offset / stride);
      }
    }
  }
}

void State::read(int8_t* all_labels, double* effects) const {
  const int p = field_.levels;
  field_.layout.each_node(effects, p, [&](size_t node, size_t position) {
    int8_t *labels = all_labels + node * p, blocks = 0;
    for (int i = 0; i < p; ++i) {
      labels[i] = leader(position, i) == i ? blocks++ : labels[leader(position, i)];
      effects[node * p + i] = records[position * record_size(p) + i] * field_.scale.unit + field_.scale.centre;
    }
  });
}

double State::roughness() const {
  const int p = field_.levels;
  const size_t size = record_size(p);
  const auto square = [](double x) { return x * x; };
  double sum = 0;
  each_edge([&](size_t v, size_t u) {
    double edge = 0;
    for (int i = 0; i < p; ++i) edge += square(records[v * size + i] - records[u * size + i]);
    sum += edge;
  });
  field_.layout.each_node([&](size_t node, size_t position) {
    const size_t record = position * size;
    double mean = 0, spread = 0;
    for (int i = 0; i < p; ++i) mean += records[record + i];
    mean /= p;
    for (int i = 0; i < p; ++i) spread += square(records[record + i] - mean);
    sum += spread / field_.layout.component_size[node];
  });
  return sum;
}

State::PairCounts State::count_pairs() const {
  const int p = field_.levels;
  const size_t size = record_size(p);
  const auto counters = [&](size_t position, int word) {
    return std::bitset<32>(static_cast<uint32_t>(records[position * size + p + word]));
  };
  PairCounts counts{};
  for (int word = 0; word < counter_words(p); ++word) {
    field_.layout.each_node([&](size_t, size_t position) { counts.joined += counters(position, word).count(); });
    each_edge([&](size_t v, size_t u) { counts.disagreements += (counters(v, word) ^ counters(u, word)).count(); });
  }
  return counts;
}

}  // namespace lhmrpf
