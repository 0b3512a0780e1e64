// The update of a chunk of nodes. This folder is compiled once for each instruction set.
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "kernel/decouple.hpp"
#include "kernel/progress.hpp"

namespace lhmrpf::LHMRPF_TARGET {
namespace {

// Products of tiny weights may be taken as zero. Some x86 processors are very slow with subnormal numbers.
struct WithoutSubnormals {
#ifdef __x86_64__
  const unsigned mode = _mm_getcsr();
  WithoutSubnormals() { _mm_setcsr(mode | _MM_FLUSH_ZERO_ON); }
  ~WithoutSubnormals() { _mm_setcsr(mode); }
#endif
};

[[gnu::flatten]] void prepare(int levels, size_t blocks, void* fixed) {
  if (levels <= kMostEnumerated) return;
  for (size_t block = 0; block < blocks; ++block)
    factor_precision(levels, static_cast<Vec*>(fixed) + block * fixed_size(levels));
}

void update(const Sweep& sweep, Chunk& chunk, void* scratch) {
  Progress progress{load<Generator>(chunk.generator), {}, {}};
  const size_t first = chunk.first_block, end = chunk.end_block;
  if (sweep.update == Update::kPriorOnly) {
    update_without_data(sweep, first, end, progress);
  } else if (sweep.update == Update::kHammingBall && !sweep.hold_partitions) {
    update_by_hamming_ball(sweep, first, end, progress, static_cast<Vec*>(scratch));
  } else if (sweep.levels <= kMostEnumerated) {
    update_few_levels(sweep, first, end, progress);
  } else {
    [[maybe_unused]] const WithoutSubnormals flushing{};
    update_many_levels(sweep, first, end, progress);
  }
  store(chunk.generator, progress.random);
  chunk.roughness_change = sum_lanes(progress.roughness_change);
  chunk.blocks = sum_lanes(progress.blocks);
}

}  // namespace

#define LHMRPF_QUOTE(name) #name
#define LHMRPF_NAME(name) LHMRPF_QUOTE(name)
extern const Kernel kernel;
const Kernel kernel{LHMRPF_NAME(LHMRPF_TARGET), kLanes, sizeof(Real) == sizeof(double), prepare, update};

}  // namespace lhmrpf::LHMRPF_TARGET
