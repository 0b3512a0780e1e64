// Adds a kept draw to a block's running summaries, so that memory does not grow with the number of draws.
#pragma once

#include "kernel/simd.hpp"

namespace lhmrpf::LHMRPF_TARGET {

constexpr int kWide = sizeof(Doubles) / sizeof(double);

inline Doubles widen(const Real* from) {
#if LHMRPF_LANES == 16
  return _mm512_maskz_cvtps_pd(0xff, _mm256_loadu_ps(from));
#elif LHMRPF_LANES == 8
  return _mm256_cvtps_pd(_mm_loadu_ps(from));
#elif LHMRPF_LANES == 4
  return Doubles{from[0], from[1]};
#else
  return *from;
#endif
}

// `apart`, if given, holds for each pair a conditional probability of separation, to add in place of the draw's 0 or 1.
template <class P>
[[gnu::flatten, gnu::noinline]] void tally(const Sweep& sweep, P p, size_t block, const Labels<P>& labels,
                                           const Vector<P>& effects, const Matrix<P>* apart) {
  const auto wanted = [&](Tally which) { return sweep.totals[which].width > 0; };
  const auto counter = [&](Tally which) {
    return [counts = sweep.totals[which].counts + block * sweep.totals[which].width * kLanes](int row, Ints x) {
      store(counts + row * kLanes, load<Bits>(counts + row * kLanes) + (Bits)x);
    };
  };
  const auto add_powers = [&](Tally which, auto power) {
    double* sums = sweep.totals[which].sums + block * p * kLanes;
    for (int i = 0; i < p; ++i) {
      const auto values = load<Lanes<Real>>(&effects[i]);
      each(Fixed<kLanes / kWide>{}, [&](auto half) {
        double* sum = sums + i * kLanes + half * kWide;
        store(sum, load<Doubles>(sum) + power(widen(values.at + half * kWide)));
      });
    }
  };
  const auto one_if = [](auto condition) { return condition ? splat_int(1) : Ints{}; };
  const auto joined = [&](int i, int j) { return one_if(labels[i] == labels[j]); };
  // The caller's order of pairs: (0, 1), (0, 2), ... (1, 2), ...
  const auto row = [&](int i, int j) { return pair_count(p) - pair_count(p - j) + i - j - 1; };

  if (wanted(kSeparation)) {
    const auto add = counter(kSeparation);
    if (apart) {
      each_pair(p, [&](auto i, auto j) { add(row(i, j), convert<Ints>((*apart)(i, j) * kCertainty + Real{0.5})); });
    } else {
      const Ints whole = splat_int(sweep.averaged ? kCertainty : 1);
      each_pair(p, [&](auto i, auto j) { add(row(i, j), labels[i] == labels[j] ? Ints{} : whole); });
    }
  }
  if (wanted(kCardinality) || wanted(kUniqueness)) {
    Labels<P> follows{}, company{};
    each_pair(p, [&](auto i, auto j) {
      follows[i] |= joined(i, j);
      company[j] |= joined(i, j);
    });
    Ints blocks = splat_int(p);
    each(p, [&](auto i) { blocks -= follows[i]; });
    if (wanted(kCardinality)) counter(kCardinality)(0, blocks);
    if (wanted(kUniqueness)) each(p, [&](auto i) { counter(kUniqueness)(i, 1 - (company[i] | follows[i])); });
  }
  if (wanted(kDominance)) {
    Labels<P> larger{};
    Vector<P> size{};
    each(p, [&](auto i) { size[i] = abs(effects[i] - static_cast<const Vec*>(sweep.origins)[block]); });
    each_pair(p, [&](auto i, auto j) {
      larger[i] += one_if(size[i] > size[j]);
      larger[j] += one_if(size[j] > size[i]);
    });
    each(p, [&](auto i) { counter(kDominance)(i, larger[i]); });
  }
  for (int pattern = 0; pattern < sweep.totals[kSplit].width; ++pattern) {
    const Demand* demands = sweep.patterns + pattern * pair_count(p);
    Ints holds = splat_int(1);
    each_pair(int{p}, [&](int i, int j) {
      const Demand demand = demands[row(i, j)];
      if (demand != Demand::kEither) holds &= joined(i, j) ^ splat_int(demand == Demand::kApart);
    });
    counter(kSplit)(pattern, holds);
  }
  if (wanted(kEffects)) add_powers(kEffects, [](Doubles x) { return x; });
  if (wanted(kSquares)) add_powers(kSquares, [](Doubles x) { return x * x; });
}

}  // namespace lhmrpf::LHMRPF_TARGET
