PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Compiling every installed module is most of pip's time. Python instead compiles, and must keep, the few that are imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test pytest docs pictures lint types layers installed-layout lowest accuracy benchmarks planted-bugs mutants

demo: $(VENV)/.core
	"$(BIN)/recon-opt" demo --write demo
	"$(BIN)/recon-opt" reconcile --history demo/history.csv --fitted demo/fitted.csv --forecasts demo/forecasts.csv \
		--structure region/city/store --interval 80,95 -o demo/reconciled.csv
	"$(BIN)/recon-opt" demo

# The checks take one core each, so they run beside the tests.
test:
	$(MAKE) --jobs lint types layers docs pytest

pytest: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 "$(BIN)/pytest" --numprocesses auto --dist worksteal

# The site goes to build/site. A broken link, anchor, formula or docstring fails the build.
docs: $(VENV)/.dev installed-layout
	NO_MKDOCS_2_WARNING=1 PATH="$$(cd "$(BIN)" && pwd):$$PATH" "$(BIN)/mkdocs" build --strict

# Runs the manual's pages, and renews their pictures and any output that has changed.
pictures: $(VENV)/.dev
	"$(BIN)/python" docs/tools/refresh.py

lint: $(VENV)/.dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .

types: $(VENV)/.dev installed-layout
	mypy="$$(cd "$(BIN)" && pwd)/mypy" && cd build/layout && "$$mypy" --config-file ../../pyproject.toml -p recon_opt

layers: $(VENV)/.dev installed-layout
	lint="$$(cd "$(BIN)" && pwd)/lint-imports" && cd build/layout && "$$lint" --no-cache ../../pyproject.toml

# mypy, import-linter and mkdocstrings do not follow the package-dir mapping, so they read a copy laid out as the package installs.
installed-layout:
	rm -rf build/layout/recon_opt
	mkdir -p build/layout
	cp -R recon_opt build/layout/
	cp -R solvers proofs_check build/layout/recon_opt/

# The tests, on the oldest release of each dependency that pyproject.toml allows. Those that need a peer are left out.
# cvxpy 1.8 finds the shape of a sum by summing uninitialised memory, of which NumPy may warn.
lowest:
	$(PYTHON) -m venv --clear "$(VENV)-lowest"
	"$(VENV)-lowest/bin/python" -m pip install --quiet uv
	"$(VENV)-lowest/bin/uv" pip install --quiet --python "$(VENV)-lowest/bin/python" --resolution lowest-direct \
		--editable ".[all]" "pytest>=8" "pytest-xdist>=3.6" "scikit-learn>=1.5"
	OPENBLAS_NUM_THREADS=1 "$(VENV)-lowest/bin/pytest" --numprocesses auto --dist worksteal \
		-W ignore::DeprecationWarning -W ignore::RuntimeWarning:numpy._core.fromnumeric -k "not hierarchicalforecast and not rivals" \
		--ignore tests/manual --ignore tests/test_adapter.py --ignore tests/test_packaging.py --ignore tests/tables/test_cutoffs.py

# verify runs first on the code as it is. It must pass, and it compiles the kernels that the copies share.
planted-bugs: $(VENV)/.core
	"$(BIN)/recon-opt" verify
	PYTHONPATH=tests "$(BIN)/python" -m mutation.planted_bugs

mutants: $(VENV)/.mutants
	"$(BIN)/recon-opt" verify
	PYTHONPATH=tests "$(BIN)/python" -m mutation.mutants

# The tables of docs/accuracy.md, each as a report in build/accuracy. A run that is stopped goes on where it was.
BENCHMARK = "$(BIN)/recon-opt" benchmark --against mint-shrink --report build/accuracy/$(1)
RIVAL = benchmarks/rivals.py
accuracy: $(VENV)/.benchmarks
	$(call BENCHMARK,ranking) --suite --method icomb-scaled-ridge,icomb-ols,level-conditional,top-down,middle-out \
		--method mint-novelist,mint-shrink-pc,mint-oas,mint-oas-diagonal,mint-wls-struct,mint-sample,mint-regression \
		--method $(RIVAL):auto_one_step,$(RIVAL):hf_mint_shrink,$(RIVAL):hf_mint_cov,$(RIVAL):hf_emint,$(RIVAL):hf_erm
	cp build/accuracy/ranking/changes.png docs/pictures/suite.png
	$(call BENCHMARK,short) --suite --no-standard --method mint-shrink \
		--method $(RIVAL):auto_last_24,$(RIVAL):auto_last_12,$(RIVAL):mint_last_24,$(RIVAL):mint_last_12
	$(call BENCHMARK,slow) --method icomb-lasso,icomb-elastic-net,icomb-subset,icomb-reduced-rank,erm-lasso \
		--method sparse-g-lasso,sparse-g-parsimonious,sparse-g-subset,sparse-g-empirical-lasso
	$(call BENCHMARK,gaussian) --suite --origins 7 --no-standard --interval 80,95 --score interval \
		--method mint-shrink,auto,$(RIVAL):mint_one_step,$(RIVAL):auto_one_step
	$(call BENCHMARK,bootstrap) --suite --origins 7 --no-standard --method mint-shrink --interval 80,95 --score interval \
		--interval-method bootstrap
	$(call BENCHMARK,bases) --sets aus_accommodation,aus_arrivals,bank_calls,departures,italy_gdp,seatbelts,visnights \
		--base arima,seasonal-naive,$(RIVAL):trees_in_sample,$(RIVAL):trees_with_cutoffs \
		--origins 8 --no-standard --method mint-shrink,auto --interval 95

benchmarks: $(VENV)/.benchmarks $(VENV)-adelie/.installed
	"$(BIN)/python" benchmarks/certificates.py
	"$(BIN)/python" benchmarks/random_statements.py
	"$(BIN)/python" benchmarks/memory.py
	"$(BIN)/python" benchmarks/crossover.py
	"$(BIN)/python" benchmarks/sparse_g.py
	"$(BIN)/python" benchmarks/splitting.py
	"$(BIN)/python" benchmarks/any_idea.py
	"$(BIN)/python" benchmarks/scale.py
	"$(BIN)/python" benchmarks/time_scales.py
	"$(BIN)/python" benchmarks/intervals.py
	"$(BIN)/python" benchmarks/files.py
	"$(BIN)/python" benchmarks/plans.py
	"$(BIN)/python" benchmarks/counts.py
	"$(BIN)/python" benchmarks/tuning.py
	"$(BIN)/python" benchmarks/simulations.py
	"$(BIN)/python" benchmarks/mixtures.py
	"$(BIN)/python" benchmarks/short_seasons.py
	"$(BIN)/python" benchmarks/arima_gap.py
	"$(BIN)/python" benchmarks/compare_peers.py --adelie-python "$(VENV)-adelie/bin/python"

# uv installs the many test tools four times as fast as pip. It ignores pip's settings, such as a mirror, so pip stands by.
$(VENV)/.dev: pyproject.toml
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet uv
	"$(BIN)/uv" pip install --quiet --python "$(BIN)/python" --editable ".[dev]" \
		|| "$(BIN)/python" -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@

$(VENV)/.core $(VENV)/.benchmarks $(VENV)/.mutants: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet --no-compile --editable ".$(if $(filter core,$*),,[$*])"
	touch $@

# adelie needs NumPy 1, so it has an environment of its own.
$(VENV)-adelie/.installed:
	$(PYTHON) -m venv "$(VENV)-adelie"
	"$(VENV)-adelie/bin/python" -m pip install --quiet adelie
	touch $@
