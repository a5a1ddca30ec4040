# cmake -S examples -B build -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build
cmake_minimum_required(VERSION 3.16)
project(plmm_examples C Fortran)
find_package(plmm 0.1 REQUIRED)

add_executable(navier_stokes c/navier_stokes.c)
target_link_libraries(navier_stokes plmm::plmm)

add_executable(csr_c c/csr.c)
target_link_libraries(csr_c plmm::static)

add_executable(csr_fortran fortran/disk_pack.f90 fortran/csr.f90)
target_link_libraries(csr_fortran plmm::plmm)
