// Loops that unroll when their bounds are known at compile time, so one source serves few levels and many.
#pragma once

#include <utility>

#include "core/kernel.hpp"

namespace lhmrpf::LHMRPF_TARGET {

template <int N>
struct Fixed {
  static constexpr int value = N;
  constexpr operator int() const { return N; }
};
template <int A, int B>
constexpr Fixed<A + B> operator+(Fixed<A>, Fixed<B>) {
  return {};
}
template <int A, int B>
constexpr Fixed<A - B> operator-(Fixed<A>, Fixed<B>) {
  return {};
}
constexpr Fixed<1> kOne;

// How many levels an array must have room for.
template <class P>
inline constexpr int kRoom = kMaxLevels;
template <int N>
inline constexpr int kRoom<Fixed<N>> = N;

template <class T, int N>
struct Array {
  T at[N];
  constexpr T& operator[](int i) { return at[i]; }
  constexpr const T& operator[](int i) const { return at[i]; }
};

template <int From, int... I, class F>
void unrolled(std::integer_sequence<int, I...>, [[maybe_unused]] F& body) {
  (body(Fixed<From + I>{}), ...);
}
template <int From, int To, class F>
void each(Fixed<From>, Fixed<To>, F body) {
  unrolled<From>(std::make_integer_sequence<int, (To > From ? To - From : 0)>{}, body);
}
template <class F>
void each(int from, int to, F body) {
  for (int i = from; i < to; ++i) body(i);
}
template <class To, class F>
void each(To to, F body) {
  each(Fixed<0>{}, to, body);
}

// body(count), with the count known at compile time if it lies from `Least` to `Most`.
template <int Least, int Most, class F>
auto with_count(int count, F body) {
  if constexpr (Least > Most) {
    return body(count);
  } else {
    return count == Least ? body(Fixed<Least>{}) : with_count<Least + 1, Most>(count, body);
  }
}

// body(i, j) for j < i < levels.
template <class P, class F>
void each_pair(P levels, F body) {
  each(levels, [&](auto i) { each(i, [&](auto j) { body(i, j); }); });
}

}  // namespace lhmrpf::LHMRPF_TARGET
