#include "common/table/kernels/engine.h"

SF_ENGINES(sf_engines_avx2);
