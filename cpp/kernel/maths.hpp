// Elementary functions on vectors. The scalar kernel takes them from the C library, as a reference for the others.
#pragma once

#include "kernel/simd.hpp"

namespace lhmrpf::LHMRPF_TARGET {

constexpr Real kLog2E = 1.4426950408889634, kLn2 = 0.6931471805599453, kPi = 3.141592653589793, kHalf = 0.5;
constexpr Real kRootHalfLog2E = 0.8493218002880191;

#if LHMRPF_LANES == 1

inline Vec rsqrt(Vec x) { return 1 / __builtin_sqrt(x); }
inline Vec reciprocal(Vec x) { return 1 / x; }
inline Vec exp2(Vec x) { return __builtin_exp2(x); }
inline Vec log2(Vec x) { return __builtin_log2(x); }
inline Vec sin_quarter_turns(Vec x) { return __builtin_sin(kPi / 2 * x); }
inline Vec cos_quarter_turns(Vec x) { return __builtin_cos(kPi / 2 * x); }

#else

template <class... Rest>
Vec polynomial([[maybe_unused]] Vec x, float constant, Rest... rest) {
  if constexpr (sizeof...(rest) == 0) {
    return splat(constant);
  } else {
    return constant + x * polynomial(x, rest...);
  }
}

// For normal x > 0; relative error under 4e-7.
inline Vec rsqrt(Vec x) {
#ifdef __AVX2__
#ifdef __AVX512F__
  const Vec y = _mm512_maskz_rsqrt14_ps(0xffff, x);
#else
  const Vec y = _mm256_rsqrt_ps(x);
#endif
  return y * (1.5f - (0.5f * x) * y * y);
#else
  for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
  return 1 / x;
#endif
}

// For normal x; relative error under 2e-7.
inline Vec reciprocal(Vec x) {
#ifdef __AVX512F__
  const Vec y = _mm512_maskz_rcp14_ps(0xffff, x);
  return y * (2 - x * y);
#else
  return 1 / x;
#endif
}

// For x < 127; relative error under 3e-6. Below -100 it gives 2^-100, which keeps sums clear of subnormals.
inline Vec exp2(Vec x) {
  x = max(x, splat(-100));
#ifdef __AVX512F__
  const Vec fraction = _mm512_maskz_reduce_ps(0xffff, x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
  const Vec power = polynomial(fraction, 1.00000259f, 0.693003836f, 0.241442756f, 0.0520114619f, 0.0135341672f);
  return _mm512_maskz_scalef_ps(0xffff, power, x);
#else
  constexpr float kRounder = 0x1.8p23f;  // adding it leaves the nearest integer in the low bits
  const Vec whole = x + kRounder;
  const Vec power =
      polynomial(x - (whole - kRounder), 0.999999261f, 0.693121815f, 0.240247448f, 0.0559178603f, 0.00957010143f);
  return (Vec)((Bits)power + ((Bits)whole << 23));
#endif
}

// For normal x > 0; relative error under 2e-6.
inline Vec log2(Vec x) {
  constexpr int32_t kRootHalf = 0x3f3504f3;
  const Ints shifted = (Ints)x - kRootHalf;
  const Vec t = (Vec)((shifted & 0x7fffff) + kRootHalf) - 1;
  return convert<Vec>(shifted >> 23) + t * polynomial(t, 1.44269645f, -0.721363576f, 0.480626767f, -0.359371652f,
                                                      0.295699547f, -0.269320144f, 0.171624364f);
}

// sin and cos of x * pi / 2, for |x| <= 1; absolute error under 1e-6.
inline Vec sin_quarter_turns(Vec x) {
  return x * polynomial(x * x, 1.57079101f, -0.64589285f, 0.079434345f, -0.00433309548f);
}
inline Vec cos_quarter_turns(Vec x) {
  return polynomial(x * x, 0.999999954f, -1.23369822f, 0.253650747f, -0.020810631f, 0.000858192154f);
}

#endif

inline Vec sqrt(Vec x) { return x * rsqrt(x); }

}  // namespace lhmrpf::LHMRPF_TARGET
