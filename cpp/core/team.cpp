#include "core/team.hpp"

#include <chrono>
#include <system_error>

namespace lhmrpf {
namespace {

// A colour takes tens of microseconds, less than waking a sleeper does. So spin first, and give way only later.
template <class Ready>
void wait_until(Ready ready) {
  for (uint64_t tries = 0; !ready(); ++tries) {
    if (tries > 4000) {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    } else if (tries > 2000) {
      std::this_thread::yield();
    } else {
#ifdef __x86_64__
      __builtin_ia32_pause();
#endif
    }
  }
}

}  // namespace

Team::Team(size_t threads, const std::vector<size_t>& first_chunk, Work work)
    : size_(threads), first_chunk_(first_chunk), work_(std::move(work)), claims_(first_chunk.back()) {
  try {
    for (size_t thread = 1; thread < size_; ++thread) helpers_.emplace_back(&Team::serve, this, thread);
  } catch (const std::system_error&) {
    // The system allows no more threads. Those that exist take over the missing ones' shares.
  }
}

Team::~Team() {
  over_ = true;
  for (std::thread& helper : helpers_) helper.join();
}

void Team::sweep() {
  for (size_t colour = 0; colour + 1 < first_chunk_.size(); ++colour) {
    const uint64_t goal = done_.value + first_chunk_[colour + 1] - first_chunk_[colour];
    take_part(0, phases_.value++);
    wait_until([&] { return done_.value == goal; });
  }
}

void Team::serve(size_t thread) {
  for (uint64_t seen = 0;;) {
    wait_until([&] { return over_ || phases_.value != seen; });
    if (over_) return;
    seen = phases_.value;
    take_part(thread, seen - 1);
  }
}

void Team::take_part(size_t thread, uint64_t phase) {
  const size_t colours = first_chunk_.size() - 1, colour = phase % colours;
  const auto share = [&](size_t of) {
    return first_chunk_[colour] + (first_chunk_[colour + 1] - first_chunk_[colour]) * of / size_;
  };
  uint64_t finished = 0;
  const auto take = [&](size_t chunk) {
    uint64_t sweep = phase / colours;  // a thread that comes late for a phase finds every count already past this
    if (!claims_[chunk].value.compare_exchange_strong(sweep, sweep + 1)) return false;
    work_(thread, chunk);
    ++finished;
    return true;
  };
  for (size_t chunk = share(thread); chunk < share(thread + 1); ++chunk) take(chunk);
  for (size_t step = 1; step < size_; ++step) {
    const size_t other = (thread + step) % size_;
    for (size_t chunk = share(other + 1); chunk > share(other) && take(chunk - 1);) --chunk;
  }
  done_.value += finished;
}

}  // namespace lhmrpf
