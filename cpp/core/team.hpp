// Threads that work through the colours' chunks, one colour at a time.
//
// Each thread takes its own share first, which stays in its cache from sweep to sweep, and then helps the others
// from the far end of theirs. A colour ends when its chunks are done, not when all threads have arrived, so a thread
// that the system has set aside holds nobody up.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <thread>
#include <vector>

#include "core/buffer.hpp"

namespace lhmrpf {

class Team {
 public:
  using Work = std::function<void(size_t thread, size_t chunk)>;

  // The caller is thread 0.
  Team(size_t threads, const std::vector<size_t>& first_chunk, Work work);
  ~Team();

  // Does the work for every chunk once.
  void sweep();

 private:
  struct alignas(kCacheLine) Counter {
    std::atomic<uint64_t> value{0};
  };

  void serve(size_t thread);
  void take_part(size_t thread, uint64_t phase);

  size_t size_;
  const std::vector<size_t>& first_chunk_;
  Work work_;
  std::vector<Counter> claims_;  // of each chunk: in how many sweeps it has been taken
  Counter phases_, done_;        // how many colours have been opened, and how many chunks finished
  std::atomic<bool> over_{false};
  std::vector<std::thread> helpers_;
};

}  // namespace lhmrpf
