cmake_minimum_required(VERSION 3.18)
project(bids_lhmrpf LANGUAGES CXX)

option(LHMRPF_WERROR "Treat warnings as errors" OFF)
set(LHMRPF_SANITIZE "" CACHE STRING "Build the stress program under these sanitizers, in place of the Python module")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
include_directories(cpp)
add_compile_options(-Wall -Wextra -Wshadow $<$<BOOL:${LHMRPF_WERROR}>:-Werror>)
if(LHMRPF_SANITIZE)
  # With every access instrumented, optimising the unrolled kernels would take many minutes. So would flattening them,
  # which Clang does even at -O0: that attribute is swapped for a harmless one.
  add_compile_options(-O0 -g1 -Dflatten=cold -fsanitize=${LHMRPF_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${LHMRPF_SANITIZE})
else()
  # The kernels are unrolled by hand and the bindings do no work, so GCC's later passes would only slow the build.
  # Of those, the kernels need just the one that fuses multiplications with additions.
  set(light_optimisation "$<$<AND:$<CONFIG:Release>,$<CXX_COMPILER_ID:GNU>>:-O1;-fexpensive-optimizations;-fstrict-aliasing>")
endif()

find_package(Threads REQUIRED)
add_library(core STATIC
  cpp/core/chain.cpp cpp/core/dispatch.cpp cpp/core/field.cpp cpp/core/hamming_ball.cpp
  cpp/core/layout.cpp cpp/core/pool.cpp cpp/core/state.cpp cpp/core/summaries.cpp cpp/core/team.cpp)
target_link_libraries(core PUBLIC Threads::Threads)

# One kernel source, compiled once for each instruction set into a namespace of its own.
function(add_kernel name lanes)
  add_library(kernel_${name} OBJECT
    cpp/kernel/kernel.cpp cpp/kernel/few_levels.cpp cpp/kernel/many_levels.cpp cpp/kernel/other_updates.cpp)
  target_compile_definitions(kernel_${name} PRIVATE LHMRPF_TARGET=${name} LHMRPF_LANES=${lanes})
  target_compile_options(kernel_${name} PRIVATE "${light_optimisation}" -fno-math-errno -ffp-contract=fast ${ARGN})
  target_sources(core PRIVATE $<TARGET_OBJECTS:kernel_${name}>)
endfunction()

add_kernel(scalar 1)
add_kernel(portable 4)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#ifndef __x86_64__\n#error\n#endif\nint main() {}" LHMRPF_X86)
if(LHMRPF_X86)
  add_kernel(avx2 8 -mavx2 -mfma)
  add_kernel(avx512 16 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma)
  target_compile_definitions(core PRIVATE LHMRPF_X86)
endif()

if(LHMRPF_SANITIZE)
  add_executable(stress cpp/tests/stress.cpp)
  target_link_libraries(stress PRIVATE core)
else()
  set(PYBIND11_FINDPYTHON ON)
  find_package(pybind11 CONFIG REQUIRED)
  pybind11_add_module(_core NO_EXTRAS cpp/bindings.cpp)
  target_compile_options(_core PRIVATE "${light_optimisation}")
  target_link_libraries(_core PRIVATE core)
  install(TARGETS _core DESTINATION bids_lhmrpf)
endif()
