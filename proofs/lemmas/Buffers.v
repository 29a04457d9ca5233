(** The histories of Ex86's machine are the schedules. A thread's buffer, followed by its code, is
    what remains of it. *)

From TSO Require Export Schedules.

Lemma update_cases {B} (P : N → B → Prop) (f : N → B) x y :
  P x y → (∀ x', x' ≠ x → P x' (f x')) → ∀ x', P x' (update f x y x').
Proof. intros here elsewhere x'. unfold update. destruct (N.eq_dec x' x) as [->|]; auto. Qed.

Lemma in_of_thread p G e : In e (of_thread p G) ↔ In e G ∧ thread e = p.
Proof. unfold of_thread. now rewrite filter_In, N.eqb_eq. Qed.

Lemma thread_step_seen sys seen seen' t l t' :
  (∀ a, seen a = seen' a) → thread_step sys seen t l t' → thread_step sys seen' t l t'.
Proof.
  intros same.
  assert (∀ b e, forwarded seen b e = forwarded seen' b e) as forwards
    by (intros; unfold forwarded; now rewrite same).
  destruct 1; unfold may_perform in *; rewrite ?forwards in *; now constructor.
Qed.

Lemma overtaken_waits sys e later : keeps sys e later = false → waits sys e = true.
Proof.
  unfold keeps. intros free. apply existsb_exists. exists (class_of sys later).
  split; [destruct (class_of sys later); simpl; tauto|].
  now destruct (ordering sys (class_of sys e) (class_of sys later)).
Qed.

Section Buffers.
  Variables (sys : system) (G : list op).
  Hypothesis ordered : in_program_order G.
  Notation threads := (N → list op * list op).

  Definition holding (D : list op) (T : threads) :=
    ∀ p, fst (T p) ++ snd (T p) = of_thread p (remaining G D).

  Lemma picked {D p older e newer} : of_thread p (remaining G D) = older ++ e :: newer →
    In e G ∧ ¬ In e D ∧ overtaken (remaining G D) e = older ∧
    of_thread p (remaining G (e :: D)) = older ++ newer ∧
    ∀ q, q ≠ p → of_thread q (remaining G (e :: D)) = of_thread q (remaining G D).
  Proof.
    intros split.
    assert (∀ e', In e' (older ++ e :: newer) → In e' (remaining G D) ∧ thread e' = p) as own
      by (intro; rewrite <- split; apply in_of_thread).
    destruct (own e (in_elt _ _ _)) as [[]%in_remaining <-]. do 2 (split; trivial).
    destruct (@order_split older e newer) as [early late].
    { rewrite <- split. now apply order_filter, remaining_in_order. }
    assert (∀ e', In e' older → po e' e)
      as earlier by (intros; apply early, own; auto with datatypes).
    assert (∀ e', In e' newer → po e e') as later
      by (intros; apply late, eq_sym, own; auto with datatypes).
    split; [|simpl; unfold of_thread, without in *; split].
    - transitivity (overtaken (of_thread (thread e) (remaining G D)) e).
      { unfold overtaken, of_thread, precedes. rewrite filter_filter. apply filter_ext. intros e'.
        now destruct (thread e' =? thread e)%N. }
      unfold overtaken. rewrite split, filter_app, filter_all, filter_none, app_nil_r; trivial.
      + intros e' cases. apply not_true_is_false. rewrite precedes_true.
        destruct cases as [<-|?%later]; unfold po in *; lia.
      + intros e' ?%earlier. now apply precedes_true.
    - rewrite filter_swap, split, filter_app. simpl. destruct (eqb_spec e e); [simpl | easy].
      rewrite !filter_all; trivial; intros e' inside; destruct (eqb_spec e' e) as [->|]; trivial;
        destruct (op_po_irreflexive e); auto.
    - intros q other. rewrite filter_swap. apply filter_all. intros e' [_ ?]%in_of_thread.
      destruct (eqb_spec e' e); trivial. congruence.
  Qed.

  Lemma silent_holding {D T seen p t} :
    holding D T → thread_step sys seen (T p) None t → holding D (update T p t).
  Proof.
    intros held step. refine (update_cases (λ p t, fst t ++ snd t = _) _ _ _ _ _); [|auto].
    rewrite <- held. inversion step. simpl. now rewrite <- app_assoc.
  Qed.

  Lemma effect_holding {D T p t e s} :
    holding D T → scheduled sys G D → thread_step sys (latest D) (T p) (Some (e, s)) t →
    holding (e :: D) (update T p t) ∧ scheduled sys G (e :: D) ∧ s = source_after G D e.
  Proof.
    intros held ok step.
    assert (∃ older newer, of_thread p (remaining G D) = older ++ e :: newer ∧
              fst t ++ snd t = older ++ newer ∧ may_perform sys (latest D) older e ∧
              s = forwarded (latest D) older e) as (older & newer & split & rest & may & ->).
    { rewrite <- held. inversion step; simpl; rewrite <- ?app_assoc; simpl; eauto 7. }
    destruct (picked split) as (? & ? & <- & after & others). split; [|now rewrite scheduled_cons].
    refine (update_cases (λ p t, fst t ++ snd t = _) _ _ _ _ _); [congruence|].
    intros q other. now rewrite others.
  Qed.

  (** Whatever a schedule does next, its thread can do once it has buffered enough. *)
  Lemma catch_up (reached : threads → Prop) D T e :
    (∀ T p t, reached T → thread_step sys (latest D) (T p) None t → reached (update T p t)) →
    reached T → holding D T → scheduled sys G (e :: D) →
    ∃ T' p t s, reached T' ∧ holding D T' ∧ thread_step sys (latest D) (T' p) (Some (e, s)) t.
  Proof.
    intros silent here held (_ & ? & ? & may)%scheduled_cons. set (p := thread e).
    remember (snd (T p)) as code eqn:rest. revert T here held rest.
    induction code as [|next code IH]; intros T here held rest;
      pose proof (held p) as split; destruct (T p) as [b ?] eqn:state; simpl in rest, split; subst.
    all: assert (In e (of_thread p (remaining G D))) as pending
      by (apply in_of_thread; now rewrite in_remaining); rewrite <- split in pending.
    all: destruct (in_dec eq_dec e b) as [(older & newer & ->)%in_split|unbuffered];
      [ rewrite <- app_assoc in split; destruct (picked (eq_sym split)) as (_ & _ & same & _);
        rewrite same in may; eexists T, p, _, _; rewrite state; eauto using drain
      | apply in_app_or in pending as [|pending]; [easy|] ].
    { easy. }
    destruct (waits sys next) eqn:buffers.
    - assert (thread_step sys (latest D) (T p) None (b ++ [next], code)) as step
        by (rewrite state; now constructor).
      apply (IH _ (silent _ _ _ here step) (silent_holding held step)).
      unfold update. now destruct (N.eq_dec p p).
    - destruct pending as [->|(older & newer & ->)%in_split].
      + destruct (picked (eq_sym split)) as (_ & _ & same & _). rewrite same in may.
        eexists T, p, _, _. rewrite state. eauto using execute.
      + rewrite app_comm_cons, app_assoc in split.
        destruct (picked (eq_sym split)) as (_ & _ & same & _). rewrite same in may.
        rewrite (overtaken_waits sys next e) in buffers; [easy | apply may, in_elt].
  Qed.

  Fixpoint effects (D : list op) :=
    match D with [] => [] | e :: past => (e, source_after G past e) :: effects past end.

  Lemma effects_ops D : map fst (effects D) = D.
  Proof. induction D; simpl; congruence. Qed.

  Lemma in_effects D e s :
    In (e, s) (effects D) ↔ ∃ newer past, D = newer ++ e :: past ∧ s = source_after G past e.
  Proof.
    split.
    - induction D as [|x D IH]; [easy|]. intros [[= -> <-]|(newer & past & -> & ?)%IH].
      + now exists [], D.
      + now exists (x :: newer), past.
    - intros (newer & past & -> & ->). induction newer; simpl; auto.
  Qed.

  Lemma schedule_of_run h T M : ex86_run sys G h T M →
    ∃ D, h = effects D ∧ M = latest D ∧ holding D T ∧ scheduled sys G D.
  Proof.
    induction 1 as [|h T M p t _ (D & -> & -> & held & ok) step
                    |h T M p t e s _ (D & -> & -> & held & ok) step].
    - now exists [].
    - exists D. eauto using silent_holding.
    - destruct (effect_holding held ok step) as (? & ? & ->). now exists (e :: D).
  Qed.

  Lemma run_of_schedule D : scheduled sys G D →
    ∃ T, ex86_run sys G (effects D) T (latest D) ∧ holding D T.
  Proof.
    induction D as [|e D IH]; intros ok; [exists (threads_of G); split; [constructor | easy]|].
    pose proof ok as [older _]%scheduled_cons. destruct (IH older) as (T & run & held).
    destruct (catch_up (λ T, ex86_run sys G (effects D) T (latest D)) D T e)
      as (T' & p & t & s & run' & held' & step); eauto using ex86_silent.
    destruct (effect_holding held' older step) as (? & _ & ->).
    eexists. split; [exact (ex86_effect _ _ _ _ _ _ _ _ _ run' step) | assumption].
  Qed.

  Lemma finished_complete D T : holding D T → ((∀ p, T p = ([], [])) ↔ incl G D).
  Proof.
    intros held. split.
    - intros done e listed. destruct (in_dec eq_dec e D); trivial.
      assert (In e (of_thread (thread e) (remaining G D))) as pending
        by (apply in_of_thread; now rewrite in_remaining).
      now rewrite <- held, done in pending.
    - intros all p. specialize (held p). rewrite (no_members (remaining G D)) in held.
      + destruct (T p). now apply app_eq_nil in held as [? ?]; simpl in *; subst.
      + intros e []%in_remaining. auto.
  Qed.

  Lemma has_run_iff X : has_run sys G X ↔ ∃ D, scheduled sys G D ∧ incl G D ∧ explains G D X.
  Proof.
    assert (∀ D w1 w2, scheduled sys G D → incl G D →
              (rivals G w1 w2 ∧ before D w1 w2 ↔ rivals G w1 w2 ∧ time D w1 < time D w2)) as same.
    { intros D w1 w2 once%scheduled_once all. rewrite (before_time _ _ _ once).
      specialize (all w1). unfold rivals, write_to. tauto. }
    split.
    - intros (h & T & M & (D & -> & _ & held & ok)%schedule_of_run & done & sources & order).
      apply (finished_complete D T held) in done. exists D. do 2 (split; trivial). split.
      + intros newer r past split. apply sources, in_effects. eauto.
      + intros w1 w2. rewrite order, effects_ops. auto.
    - intros (D & ok & all & sources & order). destruct (run_of_schedule D ok) as (T & run & held).
      exists (effects D), T, (latest D). split; trivial.
      split; [now apply (finished_complete D T held)|]. split.
      + intros r s (newer & past & split & ->)%in_effects. eauto.
      + intros w1 w2. now rewrite order, effects_ops, same.
  Qed.

  Lemma machine_iff_axioms X :
    coherent_table (ordering sys) → (has_run sys G X ↔ consistent sys G X).
  Proof.
    intros coherent. rewrite has_run_iff. split; [|now apply schedule_of_consistent].
    intros (D & ? & ? & ?). now apply (consistent_of_schedule sys G ordered coherent D).
  Qed.
End Buffers.
