#include "common/table/kernels/kernels.h"

SF_ENGINES(sf_engines_avx512);
