// Random numbers, with an independent stream in each lane.
#pragma once

#include "kernel/maths.hpp"

namespace lhmrpf::LHMRPF_TARGET {

// xoshiro128++ (Blackman and Vigna, 2021).
class Generator {
 public:
  Bits bits() {
    const Bits result = rotate(a_ + d_, 7) + a_, shifted = b_ << 9;
    c_ ^= a_;
    d_ ^= b_;
    b_ ^= c_;
    a_ ^= d_;
    c_ ^= shifted;
    d_ = rotate(d_, 11);
    return result;
  }

  // Strictly between 0 and 1, in steps of 2^-23.
  Vec uniform() { return convert<Vec>((Ints)(bits() >> 9)) * Real{0x1p-23} + Real{0x1p-24}; }

  // Box-Muller, on half the circle with a random sign for the cosine. The tails end at 6.6.
  // They come in pairs, so `z` needs room for an even count.
  template <class Count>
  void fill_normals(Count count, Vec* z) {
    each(count, [&](auto i) {
      if (i % 2) return;
      const Vec tail = convert<Vec>((Ints)(bits() >> 1)) * Real{0x1p-31} + Real{0x1p-32};
      const Vec radius = sqrt(Real{1e-30} - 2 * kLn2 * log2(tail));
      const Ints word = (Ints)bits();
      const Vec angle = convert<Vec>(word) * Real{0x1p-31};
      z[i] = radius * sin_quarter_turns(angle);
      z[i + 1] = ((word & 1) == 0 ? radius : -radius) * cos_quarter_turns(angle);
    });
  }

  template <class P>
  Vector<P> normals(P count) {
    Vec z[kRoom<P> + 1] = {};
    fill_normals(count, z);
    Vector<P> result{};
    each(count, [&](auto i) { result[i] = z[i]; });
    return result;
  }

  // One number under `limit`, for a choice that all lanes share.
  int shared_index(int limit) {
    const Bits word = bits();
    return static_cast<int>(uint64_t{load<uint32_t>(&word)} * limit >> 32);
  }

 private:
  static Bits rotate(Bits x, int by) { return x << by | x >> (32 - by); }

  Bits a_, b_, c_, d_;
};
static_assert(sizeof(Generator) == kGeneratorWords * sizeof(Bits));

// Replaces each of the base-2 logs by the running sum of factor(k) * 2^log, in units of 2 to the value returned.
template <class Count, class Factor>
Vec cumulate(Count count, Vec* logs, Factor factor) {
  Vec top = logs[0], sum{};
  each(kOne, count, [&](auto k) { top = max(top, logs[k]); });
  each(count, [&](auto k) { logs[k] = sum += factor(k) * exp2(logs[k] - top); });
  return top;
}

// Draws k from running sums of weights, and returns value(k).
template <class Count, class Value>
auto pick(Count count, const Vec* sums, Value value, Generator& random) {
  const Vec threshold = random.uniform() * sums[count - 1];
  auto chosen = value(0);
  each(kOne, count, [&](auto k) { chosen = threshold > sums[k - 1] ? value(k) : chosen; });
  return chosen;
}

}  // namespace lhmrpf::LHMRPF_TARGET
