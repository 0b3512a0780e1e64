// What passes between the core and a kernel. Plain data only: an inline function with external linkage
// could be compiled with AVX in a kernel, and then be chosen by the linker for the baseline too.
//
// Nodes are stored in blocks of `lanes`, all of one colour; a node's position is block * lanes + lane.
// "Real" is the kernel's floating-point type, and pairs (i, j) with j < i are in the order of `pair_index`.
#pragma once

#include <cstddef>
#include <cstdint>

namespace lhmrpf {

constexpr int kMaxLevels = 16;
constexpr int kMostEnumerated = 5;  // with so few levels, an update scores every partition

static constexpr int pair_count(int levels) { return levels * (levels - 1) / 2; }
static constexpr int pair_index(int i, int j) { return pair_count(i) + j; }

// A node's fixed data: the lower triangle of its precision, its information, then constants. With more levels than
// are enumerated, `Kernel::prepare` puts a factor in the triangle's place, and adds the last two: see decouple.hpp.
enum Constant { kDegree, kAnchor, kIsNode, kCeiling, kFloor, kConstants };
static constexpr int constant_row(int levels, Constant which) { return pair_count(levels + 1) + levels + which; }
static constexpr int fixed_size(int levels) {
  return constant_row(levels, levels > kMostEnumerated ? kConstants : kCeiling);
}

// A node's record is what its neighbours add up: its effects, then a small counter for each pair, 1 where the pair
// is joined. Eight counters fill the 24 bits that a float holds exactly.
constexpr int kCounterBits = 3, kCountersPerWord = 8, kCounterLimit = (1 << kCounterBits) - 1;
static constexpr int counter_words(int levels) {
  return (pair_count(levels) + kCountersPerWord - 1) / kCountersPerWord;
}
constexpr int kRowLimit = 8;  // the most fields that a kernel reads or writes at once
static constexpr int record_size(int levels) {
  return (levels + counter_words(levels) + kRowLimit - 1) / kRowLimit * kRowLimit;
}

// A partition is stored as each level's leader, the lowest level of its block.
constexpr int kLeaderBits = 4, kLeadersPerWord = 8;
static constexpr int leader_words(int levels) { return (levels + kLeadersPerWord - 1) / kLeadersPerWord; }

// What can be added up over the kept draws. summaries.cpp names each, and tally.hpp adds to it.
enum Tally { kSeparation, kCardinality, kUniqueness, kDominance, kSplit, kEffects, kSquares, kTallies };
enum class Demand : uint8_t { kEither, kApart, kJoined };  // what a pattern asks of a pair
struct TallyRows {
  int width;         // 0 if it is not wanted
  uint32_t* counts;  // [block][width][lane], or null if it is kept in the sums
  double* sums;
};
// When probabilities are averaged, this count stands for 1. One draw's estimate may lie anywhere from -1 to 2.
constexpr int kCertainty = 1 << 22;

constexpr int kGeneratorWords = 4;
// Neighbours are stored as offsets into the records in units of two Reals, which an address can scale for free.
constexpr int kOffsetUnit = 2;

enum class Update { kGibbs, kHammingBall, kPriorOnly };

// One sweep's view of a chain.
struct Sweep {
  int levels;
  size_t blocks;
  const void* fixed;           // Real [block][fixed_size][lane]
  const size_t* first_slot;    // [block + 1]
  const uint32_t* neighbours;  // [slot][lane]; spare slots point to a record of zeros
  void* records;               // Real [position][record_size]
  int32_t* leaders;            // [block][leader_words][lane]

  Update update;
  bool hold_partitions, follow_roughness;
  double phi, tau, block_cost, smoothness;
  const uint8_t* ball;  // [ball_size][levels], what the Hamming ball adds to each label; the first row is zero
  int ball_size;

  bool keep, averaged;
  TallyRows totals[kTallies];
  const void* origins;     // Real [position]: the stored value of an effect of zero
  const Demand* patterns;  // [the width of kSplit][pairs]
};

// A run of blocks with a random stream of its own, which any one thread may update.
struct Chunk {
  size_t first_block, end_block;
  uint32_t* generator;              // [kGeneratorWords][lane]
  double roughness_change, blocks;  // results: the change in R if it is followed, and the sum of q
};

struct Kernel {
  const char* name;
  int lanes;
  bool double_precision;
  void (*prepare)(int levels, size_t blocks, void* fixed);
  void (*update)(const Sweep&, Chunk&, void* scratch);  // scratch: Real [ball_size][lane], aligned to 64 bytes
};

}  // namespace lhmrpf
