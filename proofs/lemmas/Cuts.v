(** PEx86's axioms leave just the survivors of schedules. The cut is the schedule, and what follows
    it in the execution is what was still buffered. *)

From TSO Require Export Survivors.

Lemma latest_before D f a : NoDup D → In f D →
  (∀ w, latest (past_of D f) a = Some w → In w D ∧ writes_at a w = true ∧ time D w < time D f) ∧
  (∀ w, In w D → writes_at a w = true → time D w < time D f →
        ∃ last, latest (past_of D f) a = Some last ∧ time D w ≤ time D last).
Proof.
  intros once (newer & past & split)%in_split. rewrite (past_of_split once split). split.
  - now intros w [?%(in_past w once split) ?]%find_some.
  - intros w ? write ?. assert (In w past) by now apply (in_past w once split).
    destruct (latest past a) as [last|] eqn:found; [|now rewrite (find_none _ _ found) in write].
    exists last. split; trivial.
    refine (find_newest (newer := newer ++ [f]) once _ found w _ _); trivial.
    now rewrite <- app_assoc.
Qed.

Lemma scheduled_truncate sys G lengths D : incl D (truncate lengths G) →
  (scheduled sys (truncate lengths G) D ↔ scheduled sys G D).
Proof.
  induction D as [|e D IH]; [easy|]. intros [listed rest]%incl_cons_inv.
  pose proof listed as [? short%N.ltb_lt]%filter_In. rewrite !scheduled_cons, IH by trivial.
  enough (overtaken (remaining (truncate lengths G) D) e = overtaken (remaining G D) e)
    as -> by tauto.
  replace (remaining (truncate lengths G) D) with (truncate lengths (remaining G D)).
  - unfold overtaken, truncate. rewrite filter_swap. apply filter_all.
    intros e' [_ [-> ?]%precedes_true]%filter_In. apply N.ltb_lt. lia.
  - clear. induction D as [|e D IH]; simpl; trivial. rewrite <- IH. apply filter_swap.
Qed.

Lemma lengths_of D : ∃ lengths : N → N, ∀ p i,
  (i < lengths p)%N ↔ ∃ e, In e D ∧ thread e = p ∧ (i <= index e)%N.
Proof.
  induction D as [|d D [lengths spec]].
  { exists (λ _, 0%N). split; [lia | now intros (? & [] & _)]. }
  exists (λ p, if N.eq_dec (thread d) p then N.max (index d + 1) (lengths p) else lengths p).
  intros p i. transitivity (thread d = p ∧ (i <= index d)%N ∨ (i < lengths p)%N)%type.
  - destruct (N.eq_dec (thread d) p); lia.
  - rewrite spec. split; [intros [|(e & ? & ?)] | intros (e & [<-|] & ?)]; simpl; eauto.
Qed.

Lemma drain_the_rest sys G D : in_program_order G → scheduled sys G D →
  (∀ e, In e (remaining G D) → reading e = false) →
  ∃ more, scheduled sys G (more ++ D) ∧ incl G (more ++ D).
Proof.
  intros ordered. remember (remaining G D) as rest eqn:left_over. revert D left_over.
  induction rest as [|e rest IH]; intros D left_over ok no_reads.
  { exists []. split; trivial. intros e ?. destruct (in_dec eq_dec e D); trivial.
    destruct (@in_nil _ e). rewrite left_over. now apply in_remaining. }
  pose proof (remaining_in_order G D ordered) as sorted. rewrite <- left_over in sorted.
  destruct (IH (e :: D)) as [more ?]; auto with datatypes.
  - simpl. rewrite <- left_over. simpl. destruct (eqb_spec e e); [|easy]. symmetry.
    apply order_once, NoDup_cons_iff in sorted as [fresh _].
    apply filter_all. intros x ?. destruct (eqb_spec x e); [congruence | trivial].
  - assert (In e (remaining G D)) as []%in_remaining by (rewrite <- left_over; now left).
    apply scheduled_cons. do 3 (split; trivial). rewrite <- left_over. split.
    + intros x [listed earlier%precedes_true]%filter_In. exfalso.
      pose proof (proj2 (order_split (older := []) sorted) x) as later. unfold po in *.
      destruct listed as [<-|listed]; [lia|]. specialize (later listed). lia.
    + rewrite no_reads; [easy | now left].
  - exists (more ++ [e]). now rewrite <- app_assoc.
Qed.

Section Cuts.
  Variables (sys : system) (G : list op).
  Hypotheses (ordered : in_program_order G) (table : persistent_table (ordering sys)).
  Let coherent := persistent_coherent _ table.

  Lemma flush_and_fence_keep f e : kind f = Clflushopt → completes_flushes e = true →
    keeps sys f e = true ∧ keeps sys e f = true.
  Proof.
    intros optimised completes. unfold keeps.
    replace (class_of sys f) with FO by (unfold class_of; now rewrite optimised).
    destruct (fences_order_flushes _ table (class_of sys e)) as [-> ->]; auto.
    unfold class_of, completes_flushes in *. destruct (kind e) as [| | | |[]| |]; simpl; auto; easy.
  Qed.

  Section FromSchedule.
    Variables (more D : list op) (kept : N → option op).
    Notation whole := (more ++ D).
    Hypotheses (ok : scheduled sys G whole) (all : incl G whole)
               (survivor_of : ∀ a, survives sys D a (kept a)).
    Notation X := (execution_of G whole).

    Definition crash_of := {|
      pf f a := latest (past_of whole f) a; cut e := member e D; survivor := kept
    |}.

    Let once := scheduled_once _ _ _ ok.
    Let listed := scheduled_listed _ _ _ ok.
    Let explained := explains_own G whole once.
    Let valid := consistent_of_schedule sys G ordered coherent _ _ ok all explained.

    Lemma flush_edges_timed e1 e2 :
      ob_with_flushes sys G X crash_of e1 e2 → In e1 whole ∧ time whole e1 < time whole e2.
    Proof.
      intros [edge|[[[flush%all _] from]|[(flush%all & is_flush & _) [[write%all kinds] later]]]].
      - split; [apply all, (ob_listed _ _ valid _ _ edge)|].
        now apply (ob_of_schedule sys G ordered coherent _ X).
      - now apply (latest_before _ _ _ once flush) in from.
      - split; trivial. simpl in later.
        destruct (lt_eq_lt_dec (time whole e1) (time whole e2)) as [[|same]|earlier]; trivial.
        + apply time_injective in same as <-; trivial. revert is_flush kinds. clear. by_op_kind.
        + apply (latest_before _ _ (target e2) once flush) in earlier as (last & found & ?);
            trivial; [|now apply writes_at_true]. rewrite found in later. lia.
    Qed.

    Lemma crash_of_valid : valid_crash sys G X crash_of.
    Proof.
      assert (∀ e, cut crash_of e = true ↔ In e D) as in_cut by (intro; apply decides_member).
      split; trivial.
      - intros f a [flush%all _] w
          (?%listed & ?%writes_at_true & _)%(latest_before _ _ _ once flush).
        now split.
      - apply (acyclic_timed _ (time whole)). apply flush_edges_timed.
      - intros e1 e2 edge%flush_edges_timed inside%in_cut. apply in_cut.
        now apply (before_older _ _ once inside), before_present in edge.
      - intros a w [? ?%writes_at_true]%survivor_of.
        split; [split; auto with datatypes | now apply in_cut].
      - intros a w [[write%all kinds] later] is_durable. simpl in later.
        assert (In w D → losable sys D w) as lose.
        { intros inside. apply (survivor_of a). split; trivial. split; [now apply writes_at_true|].
          intros s same. rewrite same in later. apply (before_older _ _ once inside).
          split; [apply all|]; apply later. }
        destruct is_durable as [[[]%in_cut%lose ?]|(f & (flush & _ & line & _) & from & how)];
          [congruence|].
        assert (In f D ∧ (kind f = Clflush ∨ kind f = Clflushopt ∧
                  ∃ e, before D f e ∧ completes_flushes e = true ∧ thread f = thread e))
                    as [inside ?].
        { destruct how as [[? ?%in_cut]|(? & e & ? & order & ? & inside%in_cut)]; [auto|].
          assert (before D f e) as edge.
          { apply (before_older _ _ once inside), (scheduled_ppo sys G); auto with datatypes.
            repeat (split; [assumption|]). now apply (flush_and_fence_keep f e). }
          destruct (before_present edge), order. eauto 8. }
        apply (latest_before _ _ _ once (all _ flush)) in from as (? & _ & ?).
        assert (before D w f) as edge by now apply (before_older _ _ once inside).
        apply (lose (proj1 (before_present edge))). now exists f.
    Qed.
  End FromSchedule.

  Section FromAxioms.
    Variables (X : execution) (C : crash).
    Hypothesis crashes : valid_crash sys G X C.
    Let valid := crash_consistent _ _ _ _ crashes.
    Notation edges := (ob_with_flushes sys G X C).

    Lemma edges_decidable e1 e2 : decidable (edges e1 e2).
    Proof.
      assert (∀ f a, decidable (covers sys G f a)).
      { intros. repeat apply dec_and; [apply in_decidable | apply dec_or; apply eq_or_not
                                      | apply eq_or_not | ].
        destruct (type_of sys a); [now left | now right ..]. }
      apply dec_or; [now apply ob_decidable|].
      apply dec_or; apply dec_and; trivial;
        [apply eq_or_not | now apply (overwrites_decidable sys)].
    Qed.

    Lemma cut_first :
      ∃ more D, linearises edges G (more ++ D) ∧ ∀ e, In e D ↔ In e G ∧ cut C e = true.
    Proof.
      pose proof (λ xs, topological_sort edges xs edges_decidable (flushes_ordered _ _ _ _ crashes))
        as sort.
      destruct (sort (filter (cut C) G)) as [D early], (sort (filter (λ e, negb (cut C e)) G))
        as [more late].
      exists more, D. split; [|intro; rewrite (linear_all _ _ _ early); apply filter_In].
      apply (linearises_app _ _ _ _ _ _ early late).
      - intros e. rewrite !filter_In. destruct (cut C e); simpl; intuition congruence.
      - intros x y [_ inside]%filter_In [_ outside%negb_true_iff]%filter_In. split; [congruence|].
        intros edge. apply (cut_closed _ _ _ _ crashes) in edge; congruence.
    Qed.

    Lemma schedule_of_cut :
      ∃ D, scheduled sys G D ∧ ∀ a, survives sys D a (survivor C a).
    Proof.
      destruct cut_first as (more & D & [once all follows] & in_cut).
      set (t := time (more ++ D)) in *.
      destruct (schedule_of_order sys G ordered coherent (more ++ D) X valid) as [ok explained].
      { split; trivial. intros. apply follows; trivial. now left. }
      assert (coherent_times sys G t X)
        as timed by (apply times_of_schedule; trivial; intro; apply all).
      assert (∀ x y, before D x y →
        (In x G ∧ cut C x = true) ∧ (In y G ∧ cut C y = true) ∧ t x < t y)
        as earlier.
      { intros x y edge. rewrite <- !in_cut. destruct (before_present edge) as [? inside].
        now apply (before_older _ _ once inside) in edge. }
      exists D. split; [exact (admitted_older _ _ _ _ ok)|]. intros a.
      assert (is_origin G a (survivor C a)) as origin by now intros w ?%crashes.
      split.
      { intros w [[? ?%writes_at_true] ?]%crashes. now rewrite in_cut. }
      intros w ([]%in_cut & [? <-]%writes_at_true & later).
      assert (∀ w', write_to G (target w) w' → t w ≤ t w' → ¬ durable sys G C w') as fleeting.
      { intros w' ? ?. apply (survivor_not_lost _ _ _ _ crashes (target w)).
        apply (overwrites_by_time _ _ _ timed); trivial. split; trivial.
        intros s (_ & _ & ?)%later%earlier. lia. }
      assert (write_to G (target w) w) as write by easy.
      assert (cached sys w = true) as is_cached.
      { apply not_false_is_true. intros ?. apply (fleeting w); trivial. now left. }
      split; trivial. intros (f & (_ & [] & ?)%earlier & line & how).
      assert (covers sys G f (target w)) as covered.
      { split; trivial. split; [tauto|]. split; trivial. unfold cached in is_cached.
        now destruct (kind w), (type_of sys (target w)). }
      assert (completed G C f) as done.
      { destruct how as [|(optimised & e & (_ & [] & ?)%earlier & completes & own)]; [now left|].
        right. split; trivial. exists e. split; trivial. split; auto.
        destruct (order_trichotomy f e ordered) as [->|[|]]; trivial; [lia|].
        enough (t e < t f) by lia. apply follows; trivial. do 2 left.
        repeat (split; [assumption|]). now apply (flush_and_fence_keep f e). }
      pose proof (pf_origin _ _ _ _ crashes _ _ covered) as from.
      assert (¬ (∀ w', pf C f (target w) = Some w' → t w' < t w)) as not_before.
      { intros ?. enough (t f < t w) by lia. apply follows; trivial. do 2 right. split; trivial.
        now apply (overwrites_by_time _ _ _ timed). }
      destruct (pf C f (target w)) as [w'|] eqn:chosen; [|now apply not_before].
      specialize (from w' eq_refl). apply (fleeting w' from).
      - apply Nat.nlt_ge. intros ?. apply not_before. now intros ? [= <-].
      - right. exists f. destruct from as (_ & _ & ->). auto.
    Qed.
  End FromAxioms.
End Cuts.

Lemma axioms_leave_iff sys G m : in_program_order G → persistent_table (ordering sys) →
  (axioms_leave sys G m ↔
   ∃ D kept, scheduled sys G D ∧ (∀ a, survives sys D a (kept a)) ∧
             ∀ a, m a = value_from sys a (kept a)).
Proof.
  intros ordered table. pose proof (λ lengths, order_filter _ G ordered
                                      : in_program_order (truncate lengths G)) as ordered'. split.
  - intros (lengths & X & C & crashes & values).
    destruct (schedule_of_cut sys _ (ordered' lengths) table X C crashes) as (D & ok & ?).
    exists D, (survivor C). split; auto.
    now apply (scheduled_truncate sys G lengths D (scheduled_listed _ _ _ ok)).
  - intros (D & kept & ok & survivors & values). destruct (lengths_of D) as [lengths spec].
    pose proof (scheduled_listed _ _ _ ok) as listed.
    destruct (drain_the_rest sys (truncate lengths G) D) as (more & ok' & all); trivial.
    + apply scheduled_truncate; trivial. intros e ?. apply filter_In. split; auto.
      apply N.ltb_lt, spec. exists e. now repeat split.
    + intros e [[? (d & done & own & ?)%N.ltb_lt%spec]%filter_In pending]%in_remaining.
      apply not_true_is_false. intros read%(reading_class sys). apply pending.
      destruct (order_trichotomy e d ordered) as [->|[|[]]]; auto; [|lia].
      apply (scheduled_ppo sys G D e d ok done). repeat (split; [now auto|]).
      unfold keeps. now rewrite (loads_in_order _ table).
    + eexists lengths, _, _. split; [apply (crash_of_valid sys _ (ordered' _) table more D kept)|];
        assumption.
Qed.
