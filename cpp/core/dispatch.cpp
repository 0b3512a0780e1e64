#include "core/dispatch.hpp"

#include <stdexcept>

namespace lhmrpf {

// clang-format off
namespace avx512 { extern const Kernel kernel; }
namespace avx2 { extern const Kernel kernel; }
namespace portable { extern const Kernel kernel; }
namespace scalar { extern const Kernel kernel; }
// clang-format on

std::vector<Kernel> available_kernels() {
  std::vector<Kernel> kernels;
#ifdef LHMRPF_X86
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
      __builtin_cpu_supports("avx512bw")) {
    kernels.push_back(avx512::kernel);
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) kernels.push_back(avx2::kernel);
#endif
  kernels.push_back(portable::kernel);
  kernels.push_back(scalar::kernel);
  return kernels;
}

Kernel find_kernel(const std::string& name) {
  std::string names;
  for (const Kernel& kernel : available_kernels()) {
    if (name == kernel.name) return kernel;
    names += std::string(names.empty() ? "" : ", ") + kernel.name;
  }
  throw std::invalid_argument("This machine has no kernel named '" + name + "'. Choose from " + names + ".");
}

}  // namespace lhmrpf
