# For ANN-Benchmarks. First put the wheels in dist/, beside this file: see README.md.
FROM ann-benchmarks

COPY ann_benchmarks/algorithms/deltaemg/dist /opt/deltaemg
# An old host's h5py cannot load NumPy 2, so its NumPy is raised no further than it must be.
RUN python3 -c 'import numpy; assert numpy.__version__ >= "1.26"' || pip3 install 'numpy==1.26.*'
RUN pip3 install typing-extensions && pip3 install --no-index --find-links /opt/deltaemg deltaemg
RUN python3 -c 'import deltaemg'
