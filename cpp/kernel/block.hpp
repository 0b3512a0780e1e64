// Reads and writes one block of nodes. Records lie node by node, so that a neighbour is one load; the update
// wants them field by field, one lane a node, so they are transposed on the way in and out.
#pragma once

#include "kernel/simd.hpp"

namespace lhmrpf::LHMRPF_TARGET {

#if LHMRPF_LANES == 1

template <int N>
using Row = Real;
inline Vec join_rows(const Real* rows) { return rows[0]; }
template <int N>
Array<Vec, N> to_fields(Array<Vec, N> rows) {
  return rows;
}
template <int N>
Array<Vec, N> to_rows(Array<Vec, N> fields) {
  return fields;
}

#else

template <int N>
struct RowOf {
  typedef float type __attribute__((vector_size(4 * N)));
};
template <int N>
using Row = typename RowOf<N>::type;

// As many rows as fill a vector. Joining them in registers spares a wide load the wait for narrow stores.
template <class R, int... Index>
auto join_two(R low, R high, std::integer_sequence<int, Index...>) {
#if defined(__clang__) || __GNUC__ >= 12
  return __builtin_shufflevector(low, high, Index...);
#else
  const R both[] = {low, high};
  return load<Row<sizeof...(Index)>>(both);
#endif
}
template <class R, int Count = sizeof(Vec) / sizeof(R)>
auto join_rows(const R* rows) {
  if constexpr (Count == 1) {
    return rows[0];
  } else {
    return join_two(join_rows<R, Count / 2>(rows), join_rows<R, Count / 2>(rows + Count / 2),
                    std::make_integer_sequence<int, Count * sizeof(R) / sizeof(float)>{});
  }
}

template <int... Index>
Vec shuffle(Vec a, Vec b) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, Index...);
#else
  return __builtin_shuffle(a, b, Ints{Index...});
#endif
}
template <int Odd, int... Lane>
Vec unzip(Vec a, Vec b, std::integer_sequence<int, Lane...>) {
  return shuffle<2 * Lane + Odd...>(a, b);
}
template <int Half, int... Lane>
Vec zip(Vec a, Vec b, std::integer_sequence<int, Lane...>) {
  return shuffle<(Half * kLanes + Lane) / 2 + Lane % 2 * kLanes...>(a, b);
}
constexpr std::make_integer_sequence<int, kLanes> kEachLane;

// With eight lanes, a vector holds one row, and either way is a plain transposition. Two of its three rounds then stay
// within the vectors' halves, where AVX2 shuffles are cheap.
#if LHMRPF_LANES == 8

inline Array<Vec, 8> to_fields(Array<Vec, 8> x) {
  Array<Vec, 8> y;
  each(Fixed<4>{}, [&](auto k) {
    y[2 * k] = shuffle<0, 8, 1, 9, 4, 12, 5, 13>(x[2 * k], x[2 * k + 1]);
    y[2 * k + 1] = shuffle<2, 10, 3, 11, 6, 14, 7, 15>(x[2 * k], x[2 * k + 1]);
  });
  each(Fixed<4>{}, [&](auto k) {
    const int from = k / 2 * 4 + k % 2;
    x[2 * k] = shuffle<0, 1, 8, 9, 4, 5, 12, 13>(y[from], y[from + 2]);
    x[2 * k + 1] = shuffle<2, 3, 10, 11, 6, 7, 14, 15>(y[from], y[from + 2]);
  });
  each(Fixed<4>{}, [&](auto k) {
    y[k] = shuffle<0, 1, 2, 3, 8, 9, 10, 11>(x[k], x[k + 4]);
    y[k + 4] = shuffle<4, 5, 6, 7, 12, 13, 14, 15>(x[k], x[k + 4]);
  });
  return y;
}
inline Array<Vec, 8> to_rows(Array<Vec, 8> fields) { return to_fields(fields); }

#endif

// Rows of N floats, laid end to end, to N vectors that each hold one field; and back.
template <int N, int Rounds = N / 2>
Array<Vec, N> to_fields(Array<Vec, N> x) {
  Array<Vec, N> y;
  each(Fixed<N / 2>{}, [&](auto k) {
    y[k] = unzip<0>(x[2 * k], x[2 * k + 1], kEachLane);
    y[N / 2 + k] = unzip<1>(x[2 * k], x[2 * k + 1], kEachLane);
  });
  if constexpr (Rounds > 1) y = to_fields<N, Rounds / 2>(y);
  return y;
}
template <int N, int Rounds = N / 2>
Array<Vec, N> to_rows(Array<Vec, N> y) {
  Array<Vec, N> x;
  each(Fixed<N / 2>{}, [&](auto k) {
    x[2 * k] = zip<0>(y[k], y[N / 2 + k], kEachLane);
    x[2 * k + 1] = zip<1>(y[k], y[N / 2 + k], kEachLane);
  });
  if constexpr (Rounds > 1) x = to_rows<N, Rounds / 2>(x);
  return x;
}

#endif

// What a node's neighbours hold, added up.
template <class P>
struct Neighbourhood {
  Vector<P> effects;
  Matrix<P> joined;  // off the diagonal: how many of them join the pair
};

template <class P>
class Block {
 public:
  Block(const Sweep& sweep, P levels, size_t index)
      : sweep_(sweep),
        p_(levels),
        index_(index),
        fixed_(static_cast<const Vec*>(sweep.fixed) + index * fixed_size(levels)),
        own_(static_cast<Real*>(sweep.records) + index * kLanes * record_size(levels)) {}

  size_t index() const { return index_; }
  Vec stored(int i, int j) const { return fixed_[pair_count(i + 1) + j]; }  // the triangle, for j <= i
  Vec precision(int i, int j) const {
    if (p_ <= kMostEnumerated) return fixed_[Matrix<P>::index(i, j)];
    Vec entry = i == j ? constant(kCeiling) : Vec{};
    for (int k = 0; k <= i && k <= j; ++k) entry -= stored(i, k) * stored(j, k);
    return entry;
  }
  Vec information(int i) const { return fixed_[pair_count(p_ + 1) + i]; }
  Vec constant(Constant which) const { return fixed_[constant_row(p_, which)]; }

  void add_up_neighbours(Neighbourhood<P>& sum) const {
    const size_t first = sweep_.first_slot[index_], end = sweep_.first_slot[index_ + 1];
    gather(first, end, sum);
    for (size_t slot = first + kCounterLimit; slot < end; slot += kCounterLimit) {
      Neighbourhood<P> more;
      gather(slot, end, more);
      each(p_, [&](auto i) { sum.effects[i] += more.effects[i]; });
      each_pair(p_, [&](auto i, auto j) { sum.joined(i, j) += more.joined(i, j); });
    }
  }

  // The processor's own prefetching loses track of these streams during a block's long computation. Asking for all
  // of a later block at once would stall it too, so each step of the update asks for one part.
  void prefetch_ahead(int part) const {
    constexpr size_t kAhead = 6, kUsualSlots = 6;
    if (kLanes == 1 || index_ + kAhead >= sweep_.blocks) return;
    const auto fetch = [](const void* first, int vectors) {
#pragma GCC unroll 4
      for (size_t byte = 0; byte < vectors * sizeof(Vec); byte += 64) {
        __builtin_prefetch(static_cast<const char*>(first) + byte, 0, 2);
        __asm__ volatile("");  // or GCC finds that the loop has no effect, and drops it
      }
    };
    const int rows = fixed_size(p_);
    const size_t slot = sweep_.first_slot[index_ + kAhead];
    if (part == 0 && slot + kUsualSlots <= sweep_.first_slot[sweep_.blocks])
      fetch(sweep_.neighbours + slot * kLanes, kUsualSlots);
    if (part == 1) fetch(fixed_ + kAhead * rows, rows / 2);
    if (part == 2) fetch(fixed_ + kAhead * rows + rows / 2, rows - rows / 2);
    if (part == 3) fetch(own_ + kAhead * record_size(p_) * kLanes, record_size(p_));
    if (part == 3) fetch(leader_word(index_ + kAhead, 0), 1);
    if (!sweep_.keep || part < 0 || part > 3) return;
    for (int which = part; which < kTallies; which += 4) {
      const TallyRows& total = sweep_.totals[which];
      const size_t first = (index_ + kAhead) * total.width * kLanes;
      if (total.width == 0) continue;
      total.counts ? fetch(total.counts + first, total.width) : fetch(total.sums + first, 2 * total.width);
    }
  }

  Vector<P> effects() const {
    Vector<P> effects{};
    each(row_count(), [&](auto row) {
      if (row * kWidth >= p_) return;
      Array<Vec, kWidth> rows;
      copy_own_rows(row, rows, [](void* local, const void* own, size_t bytes) { std::memcpy(local, own, bytes); });
      const auto fields = to_fields(rows);
      each(Fixed<kWidth>{}, [&](auto k) {
        if (row * kWidth + k < p_) effects[row * kWidth + k] = fields[k];
      });
    });
    return effects;
  }

  Labels<P> leaders() const {
    Labels<P> leaders{};
    each(p_, [&](auto i) { leaders[i] = unpack_leader(load<Ints>(leader_word(index_, i / kLeadersPerWord)), i); });
    return leaders;
  }

  void write(const Labels<P>& leaders, const Vector<P>& effects) const {
    Array<Ints, leader_words(kRoom<P>)> words{};
    each(p_, [&](auto i) { words[i / kLeadersPerWord] |= leaders[i] << i % kLeadersPerWord * kLeaderBits; });
    for (int word = 0; word < leader_words(p_); ++word) store(leader_word(index_, word), words[word]);

    Array<Vec, record_size(kRoom<P>)> record{};
    each(p_, [&](auto i) { record[i] = effects[i]; });
    each_pair(p_, [&](auto i, auto j) {
      record[p_ + pair_index(i, j) / kCountersPerWord] +=
          leaders[i] == leaders[j] ? splat(1 << counter_shift(i, j)) : Vec{};
    });
    each(row_count(), [&](auto row) {
      Array<Vec, kWidth> fields;
      each(Fixed<kWidth>{}, [&](auto k) { fields[k] = record[row * kWidth + k]; });
      auto rows = to_rows(fields);
      copy_own_rows(row, rows, [](const void* local, void* own, size_t bytes) { std::memcpy(own, local, bytes); });
    });
  }

  // The partition of the neighbour in a slot, as one number.
  uint64_t neighbour_code(int lane, int slot) const {
    const size_t offset = sweep_.neighbours[(sweep_.first_slot[index_] + slot) * kLanes + lane];
    const size_t position = static_cast<uint32_t>(offset) / static_cast<uint32_t>(record_size(p_) / kOffsetUnit);
    uint64_t code = 0;
    for (int word = 0; word < leader_words(p_); ++word) {
      code |= uint64_t{static_cast<uint32_t>(leader_word(position / kLanes, word)[position % kLanes])} << 32 * word;
    }
    return code;
  }

  static Ints unpack_leader(Ints word, int level) {
    return word >> level % kLeadersPerWord * kLeaderBits & ((1 << kLeaderBits) - 1);
  }

 private:
  // Records are taken a row of this many fields at a time.
  static constexpr int kWidth = kLanes < kRowLimit ? kLanes : kRowLimit;

  auto row_count() const {
    if constexpr (kRoom<P> < kMaxLevels) {
      return Fixed<record_size(kRoom<P>) / kWidth>{};
    } else {
      return record_size(p_) / kWidth;
    }
  }

  static int counter_shift(int i, int j) { return unsigned(pair_index(i, j)) % kCountersPerWord * kCounterBits; }

  int32_t* leader_word(size_t block, int word) const {
    return sweep_.leaders + (block * leader_words(p_) + word) * kLanes;
  }

  template <class Copy>
  void copy_own_rows(int row, Array<Vec, kWidth>& rows, Copy copy) const {
    if (record_size(p_) == kWidth) {
      each(Fixed<kWidth>{}, [&](auto k) { copy(&rows[k], own_ + k * kLanes, sizeof(Vec)); });
    } else {
      each(Fixed<kLanes>{}, [&](auto lane) {
        copy(reinterpret_cast<char*>(&rows) + lane * kWidth * sizeof(Real),
             own_ + lane * record_size(p_) + row * kWidth, kWidth * sizeof(Real));
      });
    }
  }

  // Adds up the records from slot `first` on, as many as the counters can hold.
  void gather(size_t first, size_t end, Neighbourhood<P>& sum) const {
    if (end > first + kCounterLimit) end = first + kCounterLimit;
    Array<Vec, record_size(kRoom<P>)> record{};
    each(row_count(), [&](auto row) {
      const Real* records = static_cast<const Real*>(sweep_.records) + row * kWidth;
      Row<kWidth> sums[kLanes] = {};
      for (size_t slot = first; slot < end; ++slot) {
        const uint32_t* offsets = sweep_.neighbours + slot * kLanes;
        each(Fixed<kLanes>{},
             [&](auto lane) { sums[lane] += load<Row<kWidth>>(records + size_t{offsets[lane]} * kOffsetUnit); });
      }
      Array<Vec, kWidth> rows;
      each(Fixed<kWidth>{}, [&](auto k) { rows[k] = join_rows(sums + k * kLanes / kWidth); });
      const auto fields = to_fields(rows);
      each(Fixed<kWidth>{}, [&](auto k) { record[row * kWidth + k] = fields[k]; });
    });
    each(p_, [&](auto i) { sum.effects[i] = record[i]; });
    each_pair(p_, [&](auto i, auto j) {
      const Ints word = convert<Ints>(record[p_ + pair_index(i, j) / kCountersPerWord]);
      sum.joined(i, j) = convert<Vec>(word >> counter_shift(i, j) & kCounterLimit);
    });
  }

  const Sweep& sweep_;
  P p_;
  size_t index_;
  const Vec* fixed_;
  Real* own_;
};

}  // namespace lhmrpf::LHMRPF_TARGET
