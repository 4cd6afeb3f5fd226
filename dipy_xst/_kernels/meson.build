# Each file here that defines `fit_point`.
models = ['single_tensor', 'two_tensor', 'partition', 'log_tensor', 'odf', 'ddi']
# Those that have a `fit_paths` of their own, and its file.
abreast = {'two_tensor': 'guided_fit'}
# What they import.
shared = [
  'abreast',
  'elementary',
  'guided_fit',
  'integrator',
  'interpolation',
  'layout',
  'least_squares',
  'linalg',
  'planar_fit',
  'random_numbers',
  'signals',
  'stepping',
  'tensor',
  'vectors',
]

cpp = meson.get_compiler('cpp')
fs = import('fs')
translator = files('_translate.py')

headers = run_command(
  py,
  '-c', 'import numpy, pythran; print(numpy.get_include()); print(pythran.get_include())',
  check: true,
).stdout().strip().splitlines()

kernel_args = ['-DENABLE_PYTHON_MODULE', '-DPYTHRAN_BLAS_NONE', '-DNDEBUG']
foreach folder : headers
  kernel_args += '-I' + folder
endforeach
# These let reductions vectorise. -ffast-math is avoided: in a link it can switch the whole
# process to flush-to-zero.
prefix = cpp.get_id() == 'clang-cl' ? '/clang:' : ''
foreach flag : [
  '-fassociative-math',
  '-ffinite-math-only',
  '-ffp-contract=fast',
  '-fno-math-errno',
  '-fno-signed-zeros',
  '-fno-trapping-math',
  '-freciprocal-math',
]
  kernel_args += cpp.get_supported_arguments(prefix + flag)
endforeach
# Otherwise clang leaves calls in the marked loops, which then stay scalar and take thrice the time.
if cpp.get_id() in ['clang', 'clang-cl']
  kernel_args += ['-mllvm', '-inline-threshold=3000']
endif

# Pythran resolves relative imports beside its input, so the sources join the entry points.
copies = []
foreach name : shared
  copies += fs.copyfile(name + '.py')
endforeach

inputs = {}
foreach name : [
  'assembly',
  'drawing',
  'lobes',
  'lookup',
  'nearness',
  'resampling',
  'smoothing',
  'traversal',
]
  inputs += {name: [fs.copyfile(name + '.py')]}
endforeach
foreach model : models
  entry = configure_file(
    input: 'entry.py.in',
    output: model + '_entry.py',
    configuration: {'MODEL': model, 'ABREAST': abreast.get(model, 'abreast')},
  )
  inputs += {model + '_entry': [entry, fs.copyfile(model + '.py')]}
endforeach

kernels = {}
foreach name, files : inputs
  source = custom_target(
    input: files[0],
    output: name + '.cpp',
    depends: copies + files[-1],
    command: [py, translator, '@INPUT@', '@OUTPUT@'],
  )
  kernels += {name: source}
endforeach

subdir('baseline')
if host_machine.cpu_family() == 'x86_64' and cpp.has_multi_arguments('-mavx2', '-mfma')
  subdir('avx2')
endif
