// The vector types, with one lane for each node. With one lane they are plain scalars, in double precision.
#pragma once

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include <cstdint>
#include <cstring>

#include "kernel/loops.hpp"

namespace lhmrpf::LHMRPF_TARGET {

constexpr int kLanes = LHMRPF_LANES;

#if LHMRPF_LANES == 1
using Real = double;
using Vec = double;
using Ints = int32_t;
using Bits = uint32_t;
using Doubles = double;
template <class To, class From>
To convert(From x) {
  return static_cast<To>(x);
}
#else
using Real = float;
using Vec = float __attribute__((vector_size(4 * kLanes)));
using Ints = int32_t __attribute__((vector_size(4 * kLanes)));
using Bits = uint32_t __attribute__((vector_size(4 * kLanes)));
using Doubles = double __attribute__((vector_size(4 * kLanes)));  // half the lanes
template <class To, class From>
To convert(From x) {
  return __builtin_convertvector(x, To);
}
#endif

template <class T>
T load(const void* from) {
  T x;
  std::memcpy(&x, from, sizeof x);
  return x;
}
template <class T>
void store(void* to, const T& x) {
  std::memcpy(to, &x, sizeof x);
}

inline Vec splat(double x) { return static_cast<Real>(x) - Vec{}; }
inline Ints splat_int(int x) { return x + Ints{}; }
inline Vec max(Vec a, Vec b) { return a > b ? a : b; }
inline Vec min(Vec a, Vec b) { return a < b ? a : b; }
inline Vec abs(Vec x) { return max(x, -x); }

// A vector's lanes as an array, for the few steps that take nodes one by one.
template <class T>
using Lanes = Array<T, kLanes>;

inline double sum_lanes(Vec x) {
  double sum = 0;
  for (const Real lane : load<Lanes<Real>>(&x).at) sum += lane;
  return sum;
}

// Whether a comparison holds in any lane.
inline bool any(Ints holds) {
#if LHMRPF_LANES == 16
  return _mm512_test_epi32_mask((__m512i)holds, (__m512i)holds) != 0;
#elif LHMRPF_LANES == 8
  return _mm256_movemask_ps((__m256)holds) != 0;
#elif LHMRPF_LANES == 4
  const auto halves = load<Array<uint64_t, 2>>(&holds);
  return (halves[0] | halves[1]) != 0;
#else
  return holds != 0;
#endif
}

template <int N>
struct Symmetric {
  Vec at[N * (N + 1) / 2];
  static constexpr int index(int i, int j) { return i >= j ? i * (i + 1) / 2 + j : j * (j + 1) / 2 + i; }
  Vec& operator()(int i, int j) { return at[index(i, j)]; }
  const Vec& operator()(int i, int j) const { return at[index(i, j)]; }
};

// P is the type of the number of levels: Fixed<N> or int.
template <class P>
using Vector = Array<Vec, kRoom<P>>;
template <class P>
using Labels = Array<Ints, kRoom<P>>;
template <class P>
using Matrix = Symmetric<kRoom<P>>;
template <class P>
using Square = Array<Vector<P>, kRoom<P>>;

}  // namespace lhmrpf::LHMRPF_TARGET
