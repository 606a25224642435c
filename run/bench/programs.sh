# shellcheck shell=bash
# The list of commands for run/bench/compare. On two cores each takes from half a second to a few.
# shellcheck disable=SC2016,SC2034,SC2154 # Commands are expanded later, and variables are the caller's.

# Sets $command, and makes what it needs in the current folder.
program() {
    local python='python3 workloads.py' openblas
    case $1 in
    regions | barriers | flags) kernels && command="./gcc-kernels $1 12000" ;;
    serial) kernels && command='./gcc-kernels serial 10000' ;;
    gcc-openmp) kernels && command='./gcc-kernels regions 10000' ;;
    clang-static) build clang kernels.c -fopenmp && command='./clang-kernels regions 17000' ;;
    clang-dynamic) build clang mandelbrot.c -fopenmp && command='./clang-mandelbrot 1420' ;;
    gfortran) build gfortran heat.f90 -fopenmp && command=./gfortran-heat ;;
    omp-rounds) build gcc overheads.c -fopenmp && command='./gcc-overheads rounds 100000' ;;
    omp-critical) build gcc overheads.c -fopenmp && command='./gcc-overheads critical 10000000' ;;
    omp-*) build gcc overheads.c -fopenmp && command="./gcc-overheads ${1#omp-} 1000000" ;;
    graphicsmagick)
        $python image >image.ppm &&
            command="gm convert image.ppm$(printf ' -blur 0x2 -rotate 90 -sharpen 0x1%.0s' {1..6}) ppm:-"
        ;;

    scikit-learn | lightgbm | xgboost | numba | numpy | numpy-pool) command="$python $1" ;;
    pytorch) command="/usr/bin/$python $1" ;;
    numpy-openmp)
        openblas=/usr/lib/$(gcc -print-multiarch)/openblas-openmp
        command="LD_LIBRARY_PATH=$openblas /usr/bin/$python products"
        ;;
    # OpenBLAS's own threads have their own way to be passive.
    numpy-pthreads) command='env ${OMP_WAIT_POLICY:+OPENBLAS_THREAD_TIMEOUT=4} '"$python products" ;;
    onnxruntime) $python onnx-model && command="$python $1" ;;
    llama.cpp)
        $python llama-model &&
            command='llama-completion -m model.gguf -p once -n 310 --seed 1 --ignore-eos -no-cnv'
        ;;
    go) go build -o records "$here/sources/records.go" && command='./records 740' ;;
    onetbb) build g++ ranks.cpp -ltbb && command='./g++-ranks 480' ;;
    spin-pool) build gcc spin_pool.c -pthread && command='./gcc-spin_pool 9500' ;;
    mpich) build mpicc.mpich halo.c && command='mpiexec.mpich -n 2 ./mpicc.mpich-halo 32000' ;;
    openmpi)
        build mpicc.openmpi halo.c &&
            command='mpiexec.openmpi --allow-run-as-root -n 2 ./mpicc.openmpi-halo 22000'
        ;;

    make) project "$1" c_project 3 && command+='make && cat program' ;;
    make-j) project "$1" c_project 8 && command+='make -s -j && cat program' needs_jobserver=1 ;;
    ninja) project "$1" c_project 8 && command+='ninja --quiet && cat program' needs_jobserver=1 ;;
    make-wide)
        cp "$here/sources/kernels.c" . &&
            printf 'all: %s;\n%%.o:\n\tgcc -O3 -fopenmp -c kernels.c -o /dev/null\n' "$(echo {1..12}.o)" >Makefile &&
            command='if [ "$MINOS_RUN" ]; then make -s -j; else make -s -j"$(nproc)"; fi' needs_jobserver=1
        ;;
    cargo)
        project "$1" cargo_project 4 && needs_jobserver=1 &&
            command+='cargo build -q --offline --release --target-dir target && target/release/program'
        ;;
    go-build) project "$1" go_project 7 && command+="$go_build && cat program" ;;
    ctest) kernels && project "$1" ctest_project 6 && command+='ctest -Q -j2 && cat ./*.result' ;;
    pytest)
        project "$1" cp ../workloads.py . &&
            command+='python3 -m pytest -qq --assert=plain -n 2 workloads.py && cat ./*.result'
        ;;

    xz) text 2.5 && command='xz -T0 --block-size=256K -c text2.5' ;;
    xz-long) text 4.5 && command='xz -T0 --block-size=256K -c text4.5' ;;
    zstd) text 16 && command='zstd -T0 -9 -B2M -c text16' ;;
    pigz) text 30 && command='pigz -n -c text30' ;;
    sort) text 45 && command='LC_ALL=C sort --parallel=2 -f text45' ;;
    xargs) text 1.5 && command="seq 16 | xargs -P2 -I% sh -c 'gzip -n <text1.5 | cksum'" ;;
    shell) command='for n in $(seq 200); do basename "folder/$n.txt" .txt | tr 0-9 a-j; expr $n + 1; done' ;;
    serial-job) text 4 && command="sha256sum$(printf ' text4%.0s' {1..22})" ;;
    busy) command='timeout 6 sh -c "while :; do :; done" || :' ;;
    *) fail "there is no program called $1" 'run/bench/compare lists them' ;;
    esac || fail "cannot prepare $1" 'run/bench/compare lists the packages that it needs'
}

# build COMPILER SOURCE [FLAG...] makes ./COMPILER-SOURCE, without the extension.
build() { [[ -e $1-${2%.*} ]] || "$1" -O2 -o "$1-${2%.*}" "$here/sources/$2" "${@:3}"; }
kernels() { build gcc kernels.c -fopenmp; }
text() { [[ -s text$1 ]] || python3 workloads.py text "$1" >"text$1"; }

# project FOLDER RECIPE... fills the folder, and begins a command that works in a fresh copy of it.
project() {
    command='cd "$(mktemp -d -p .)" && cp -al '"../$1/. . && "
    [[ -d $1 ]] || (mkdir "$1" && cd "$1" && "${@:2}")
}

c_project() {
    local unit at objects=main.o
    echo 'int main(void) { return 0; }' >main.c
    for ((unit = 0; unit < $1; unit++)); do
        objects+=" unit$unit.o"
        for at in {3..22}; do
            echo "unsigned unit${unit}_$at(unsigned *values, int count) { unsigned sum = 0;" \
                "while (count--) sum += values[count] % $at * count; return sum; }"
        done >"unit$unit.c"
    done
    printf 'program: %s\n\tgcc -o $@ $^\n%%.o: %%.c\n\tgcc -O2 -c $<\n' "$objects" >Makefile
    {
        printf 'rule compile\n  command = gcc -O2 -c $in\nrule link\n  command = gcc -o $out $in\n'
        for unit in $objects; do echo "build $unit: compile ${unit%.o}.c"; done
        echo "build program: link $objects"
    } >build.ninja
}

cargo_project() {
    local at calls=0 package='[package]\nname = "NAME"\nversion = "0.1.0"\nedition = "2021"\n'
    printf '%b[workspace]\n[dependencies]\n' "${package/NAME/program}" >Cargo.toml
    for ((at = 0; at < $1; at++)); do
        mkdir -p src "part$at/src"
        echo "part$at = { path = \"part$at\" }" >>Cargo.toml
        printf %b "${package/NAME/part$at}" >"part$at/Cargo.toml"
        echo "pub fn weight(count: usize) -> usize { (0..count).map(|it| format!(\"{it}-$at\"))" \
            '.collect::<Vec<_>>().join(",").len() }' >"part$at/src/lib.rs"
        calls+=" + part$at::weight(count)"
    done
    echo "fn main() { let count = std::env::args().count(); println!(\"{}\", $calls); }" >src/main.rs
}

# A shared cache would leave nothing to build. The project's own has only Go's runtime.
go_build='GOCACHE="$PWD/cache" go build -trimpath -buildvcs=false -o program'

go_project() {
    local part at imports='' calls=''
    printf 'module program\ngo 1.19\n' >go.mod
    printf 'package main\nfunc main() { println() }\n' >main.go
    sh -c "$go_build" && rm program || return
    for ((part = 0; part < $1; part++)); do
        mkdir "part$part"
        imports+="import \"program/part$part\"; " calls+="part$part.Sum3(nil), "
        {
            echo "package part$part"
            for at in {3..202}; do
                echo "func Sum$at(values []int) (sum int) {" \
                    "for at, it := range values { sum += it % $at * at }; return }"
            done
        } >"part$part/part.go"
    done
    echo "package main; ${imports}func main() { println($calls) }" >main.go
}

ctest_project() {
    local at
    for ((at = 0; at < $1; at++)); do
        echo "add_test(test$at sh -c \"../gcc-kernels serial $((2000 + 10 * at)) >$at.result\")"
    done >CTestTestfile.cmake
}
