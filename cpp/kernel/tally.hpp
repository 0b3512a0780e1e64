// Adds a kept draw to a block's running summaries, so that memory does not grow with the number of draws.
#pragma once

#include "kernel/simd.hpp"

namespace lhmrpf::LHMRPF_TARGET {

template <class P>
void tally(const Sweep& sweep, P p, size_t block, const Labels<P>& leaders, const Vector<P>& effects) {
  const TallyRows rows = tally_rows(p, sweep.groupings);
  int32_t* counts = sweep.tallies + block * rows.size * kLanes;
  const auto add = [&](int row, Ints x) { store(counts + row * kLanes, load<Ints>(counts + row * kLanes) + x); };
  const auto one_if = [](auto condition) { return condition ? splat_int(1) : Ints{}; };

  Labels<P> company{}, larger{};
  Vector<P> size{};
  each(p, [&](auto i) { size[i] = abs(effects[i] - static_cast<const Vec*>(sweep.origins)[block]); });
  each_pair(p, [&](auto i, auto j) {
    const Ints joined = one_if(leaders[i] == leaders[j]);
    add(rows.separated + pair_index(i, j), 1 - joined);
    company[i] |= joined;
    company[j] |= joined;
    larger[i] += one_if(size[i] > size[j]);
    larger[j] += one_if(size[j] > size[i]);
  });
  Ints blocks{};
  each(p, [&](auto i) {
    blocks += one_if(leaders[i] == splat_int(i));
    add(rows.alone + i, 1 - company[i]);
    add(rows.larger + i, larger[i]);

    double* sums = sweep.moments + (block * 2 * p + i) * kLanes;
    double* squares = sums + p * kLanes;
    const auto values = load<Lanes<Real>>(&effects[i]);
    for (int lane = 0; lane < kLanes; ++lane) sums[lane] += values[lane];
    for (int lane = 0; lane < kLanes; ++lane) squares[lane] += double{values[lane]} * values[lane];
  });
  add(rows.blocks, blocks);

  for (int grouping = 0; grouping < sweep.groupings; ++grouping) {
    const uint8_t* mixes = sweep.mixes + grouping * pair_count(p);
    Ints mixed{};
    each_pair(p,
              [&](auto i, auto j) { mixed |= one_if(leaders[i] == leaders[j]) & splat_int(mixes[pair_index(i, j)]); });
    add(rows.split + grouping, 1 - mixed);
  }
}

}  // namespace lhmrpf::LHMRPF_TARGET
